"""The applied set: 36 problems with 6 to 40 variables."""

from collections.abc import Iterator

from . import bowls, clusters, fits, geometry, odes, quadratics
from .case import Case, build

# Family, its generator, then the generator's arguments for tuning and for the report.
_FAMILIES = (
    (
        "lennard-jones",
        clusters.lennard_jones,
        [(6,), (9,), (11,), (12,)],
        [(7,), (8,), (10,), (13,)],
    ),
    ("morse", clusters.morse, [(7, 6), (8, 6), (10, 6)], [(6, 6), (9, 6), (11, 6)]),
    ("gaussians", fits.gaussians, [(3,), (4,), (6,)], [(3,), (5,), (6,)]),
    ("lorentzians", fits.lorentzians, [(3,), (5,), (7,)], [(2,), (4,), (7,)]),
    ("sinusoids", fits.sinusoids, [(2,), (3,), (4,)], [(2,), (3,), (4,)]),
    ("ode-oscillators", odes.oscillators, [(2,), (3,), (4,)], [(2,), (3,), (4,)]),
    ("ode-predator-prey", odes.predator_prey, [()], [()]),
    ("ode-duffing", odes.duffing, [()], [()]),
    ("ode-compartments", odes.compartments, [(4,)], [(4,)]),
    (
        "distance-geometry",
        geometry.distance_geometry,
        [(8, 2, 4), (14, 2, 5), (8, 3, 5), (12, 3, 6)],
        [(10, 2, 4), (15, 2, 5), (9, 3, 5), (11, 3, 6)],
    ),
    ("indefinite-qp", quadratics.indefinite_qp, [(10,)], [(10,)]),
    (
        "banded-qp",
        quadratics.banded_qp,
        [(16, 15), (28, 10), (40, 6)],
        [(18, 15), (30, 10), (40, 6)],
    ),
    (
        "separable-bowl",
        bowls.separable,
        [(8, 10), (15, 10), (30, 3)],
        [(10, 10), (20, 10), (25, 3)],
    ),
    ("rotated-bowl", bowls.rotated, [(6, 3), (10, 2), (20, 1)], [(7, 3), (12, 2), (18, 1)]),
)


def cases(split: str) -> Iterator[Case]:
    for family, make, tune, report in _FAMILIES:
        for args in tune if split == "tune" else report:
            yield build(family, split, make, *args)
