"""How often and how cheaply solvers find a global minimum: `python -m benchmarks.search`."""
