"""Every speed, memory and size figure of the docs: `python -m benchmarks`."""
