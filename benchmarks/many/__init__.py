"""`fit_many` beside loops of SciPy's fitters and a vectorised solver in JAX."""
