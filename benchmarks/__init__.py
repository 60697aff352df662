"""Studies and timings; run them with `python -m benchmarks`."""
