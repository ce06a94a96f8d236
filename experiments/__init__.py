"""The papers' experiments and the benchmarks: run ``python -m experiments``."""
