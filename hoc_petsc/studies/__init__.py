"""Series of runs: convergence, and the tables and figures of the paper."""
