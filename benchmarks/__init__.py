"""Accuracy and speed of bayescate beside its peers. See docs/benchmarks.md."""
