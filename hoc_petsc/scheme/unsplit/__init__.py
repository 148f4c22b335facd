"""The flux-corrected step: a high-order and a low-order step, and a limiter between them."""
