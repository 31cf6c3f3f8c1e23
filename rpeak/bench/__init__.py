"""Benchmark suites. Each has `run(options)` and `render(result)`, and some have `plot`."""
