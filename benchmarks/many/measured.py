"""Measured data, read from the files that two packages ship.

DIPY has a diffusion scan of 600 voxels with 102 weightings, `small_101D`. Thunor has the screen
HTS007, with counts of cells over five days in 4,061 wells, for 27 drugs and 8 cell lines.
Reading them takes nibabel and h5py.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from .workload import Workload

HOUR = 3.6e12  # nanoseconds


def _folder(package: str) -> Path:
    spec = find_spec(package)
    if spec is None:
        raise ImportError(f"the measured workloads need the package {package}")
    return Path(spec.origin).parent


def _scan() -> tuple[np.ndarray, np.ndarray]:
    """Rows of the weighting in ms/µm² and its direction, and a row of signals for each voxel."""
    stem = _folder("dipy") / "data" / "files" / "small_101D"
    x = np.vstack([np.loadtxt(f"{stem}.bval") / 1000, np.loadtxt(f"{stem}.bvec")])
    voxels = np.asarray(import_module("nibabel").load(f"{stem}.nii.gz").dataobj, float)
    return x, voxels.reshape(-1, x.shape[1])


def _cosine(x, tilt, turn, xp):
    return xp.sin(tilt) * (xp.cos(turn) * x[1] + xp.sin(turn) * x[2]) + xp.cos(tilt) * x[3]


def mri_stick() -> Workload:
    def model(x, ball, rate, stick, tilt, turn, *, xp=np):
        along = _cosine(x, tilt, turn, xp) ** 2
        return ball * xp.exp(-x[0] * rate) + stick * xp.exp(-x[0] * rate * along)

    bounds = [(0, 2000), (0.05, 4), (0, 2000), (0, np.pi), (-np.pi, np.pi)]
    return Workload(model, *_scan(), bounds, [150, 1, 100, 1.5, 0.5])


def mri_two_sticks() -> Workload:
    def model(x, ball, rate, a, tilt_a, turn_a, b, tilt_b, turn_b, *, xp=np):
        decay = -x[0] * rate
        first = a * xp.exp(decay * _cosine(x, tilt_a, turn_a, xp) ** 2)
        return (
            ball * xp.exp(decay) + first + b * xp.exp(decay * _cosine(x, tilt_b, turn_b, xp) ** 2)
        )

    bounds = [(0, 2000), (0.05, 4)] + [(0, 2000), (0, np.pi), (-np.pi, np.pi)] * 2
    return Workload(model, *_scan(), bounds, [150, 1, 60, 1.5, 0.5, 40, 1, 2])


def mri_tensor() -> Workload:
    def model(x, height, floor, along, across, tilt, turn, *, xp=np):
        rate = across + (along - across) * _cosine(x, tilt, turn, xp) ** 2
        return height * xp.exp(-x[0] * rate) + floor

    bounds = [(0, 2000), (0, 200), (0, 5), (0, 5), (0, np.pi), (-np.pi, np.pi)]
    return Workload(model, *_scan(), bounds, [250, 10, 1.2, 0.5, 1.5, 0.5])


def _wells() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Hours; doublings of each well at those, or NaN; each well's experiment; and its dose."""
    with import_module("h5py").File(_folder("thunor") / "testdata" / "hts007.h5") as file:
        assays, doses = ({k: v[:] for k, v in file[part].items()} for part in ("assays", "doses"))
    hours, when = np.unique(np.rint(assays["axis1_level2"] / HOUR / 2) * 2, return_inverse=True)
    cells = np.full((assays["axis1_level1"].size, hours.size), np.nan)
    cells[assays["axis1_label1"], when[assays["axis1_label2"]]] = assays["block0_values"][:, 0]
    place = {well: i for i, well in enumerate(assays["axis1_level1"])}
    cells = np.log2(np.maximum(cells[[place[well] for well in doses["block1_values"][:, 1]]], 1))
    first = cells[np.arange(len(cells)), np.isfinite(cells).argmax(axis=1)]
    experiment = doses["axis1_label0"].astype(int) * 8 + doses["axis1_label1"]
    return hours, cells - first[:, None], experiment, doses["axis1_level2"][doses["axis1_label2"]]


def drug_screen() -> Workload:
    """The doublings over the last day against the dose, for each drug and cell line."""

    def model(x, treated, untreated, middle, slope, *, xp=np):
        return treated + (untreated - treated) / (1 + 10 ** (slope * (x - middle)))

    hours, doublings, experiment, dose = _wells()
    late = np.ma.masked_invalid(doublings[:, hours > 96]).mean(axis=1).filled(np.nan)
    x, pairs = np.unique(dose), np.unique(experiment)
    y = np.full((pairs.size, x.size, 2), np.nan)  # most doses were given to two wells
    for i, pair in enumerate(pairs):
        for j, level in enumerate(x):
            found = late[(experiment == pair) & (dose == level)][:2]
            y[i, j, : found.size] = found
    bounds = [(-10, 10), (-10, 10), (-12, -4), (0.2, 5)]
    return Workload(model, np.log10(x).repeat(2), y.reshape(len(y), -1), bounds, [0, 3, -7, 1])


def cell_growth() -> Workload:
    """Plates were read at different hours, so most of each set's points are missing."""

    def model(t, first, gain, middle, rate, *, xp=np):
        return first + gain / (1 + xp.exp(rate * (middle - t)))

    bounds = [(-10, 10), (-20, 20), (-50, 200), (0.005, 1)]
    return Workload(model, *_wells()[:2], bounds, [0, 3, 60, 0.05])
