"""The hard set: 18 problems with 5 to 78 variables."""

from collections.abc import Iterator

from . import bowls, clusters, fits, geometry
from .case import Case, build

# Family, its generator, then the generator's arguments for tuning and for the report.
_FAMILIES = (
    ("lennard-jones", clusters.lennard_jones, [(15,), (19,), (25,)], [(16,), (20,), (26,)]),
    ("morse", clusters.morse, [(13, 10)], [(13, 14)]),
    ("rotated-bowl", bowls.rotated, [(10, 10), (20, 10)], [(8, 10), (20, 10)]),
    (
        "ill-conditioned-bowl",
        bowls.ill_conditioned,
        [(5, 10, 1e3), (10, 3, 1e2), (16, 2, 1e3)],
        [(6, 10, 1e3), (10, 3, 1e2), (15, 2, 1e3)],
    ),
    ("lunacek", bowls.lunacek, [(5,), (10,)], [(6,), (10,)]),
    ("wrong-funnel", bowls.wrong_funnel, [(6, 2), (12, 1)], [(5, 2), (10, 1)]),
    ("sinusoids", fits.sinusoids, [(5,), (7,), (8,)], [(5,), (6,), (8,)]),
    (
        "distance-geometry",
        geometry.distance_geometry,
        [(26, 2, 6), (20, 3, 7)],
        [(28, 2, 6), (20, 3, 7)],
    ),
)


def cases(split: str) -> Iterator[Case]:
    for family, make, tune, report in _FAMILIES:
        for args in tune if split == "tune" else report:
            yield build(family, split, make, *args)
