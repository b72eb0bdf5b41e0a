"""Benchmarks and long checks. None of them is part of the package."""
