"""Pictures of a search or a fit. Each draws on `ax`, or on a new figure, and returns the axes.

They need matplotlib, from the `plot` extra.
"""

from bgo.plot.curves import fit
from bgo.plot.intervals import profiles
from bgo.plot.maps import landscape
from bgo.plot.values import convergence, minima

__all__ = ["convergence", "fit", "landscape", "minima", "profiles"]
