"""The unsplit scheme: flux-corrected transport, for any operator."""
