"""Each runs as `python -m benchmarks.<name>`, and writes `results/<name>.json`."""
