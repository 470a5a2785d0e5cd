"""Speed and quality, against peers and stated baselines. Run with ``python -m benchmarks``."""
