"""Many small fits of one model, stepped as one array.

Each generator yields parameters of shape (n, k) and is sent the k curves, of shape (k, m). Whatever
belongs to the parameters has the fits along its last axis, so that NumPy's inner loops are long.
NumPy's floating-point warnings must be off.
"""
