"""Speed and memory. `python -m benchmarks` measures all of it; docs/performance.md gives the method."""
