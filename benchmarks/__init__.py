"""Speed and memory, each beside its peer or floor in the same run: `uv run python -m benchmarks`."""
