"""Minimisation of a quadratic model: Cauchy point, direct solver and GLTR."""
