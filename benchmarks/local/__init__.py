"""Benchmarks of the local solver: robustness, scale and overhead."""
