"""Speed and memory, each as a ratio within one run. benchmarks/run.sh runs them."""
