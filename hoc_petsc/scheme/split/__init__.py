"""The paper's step: Strang splitting, with a limiter after each solve."""
