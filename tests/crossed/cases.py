"""The features that are crossed, and the line of text that stands for one combination."""

import random
from collections import namedtuple

from hypothesis import strategies as st

# Each value has a weight. The first is the plainest, and is left out of a case's line.
FEATURES = {
    "door": {
        "minimize": 2,
        "minimize_local": 4,
        "least_squares": 2,
        "curve_fit": 2,
        "iterate": 1,
        "iterate_fit": 1,
    },
    "method": {"auto": 4, "local": 4, "multistart": 1, "probe": 1},
    "n": {2: 3, 3: 3, 4: 1},
    "shape": {"quadratic": 3, "skewed": 3, "rippled": 2, "ignoring": 1, "linear": 1},
    "units": {"alike": 2, "unlike": 1},
    "box": {"tight": 3, "binding": 2, "loose": 2, "open": 1},
    "start": {"random": 3, "none": 1, "feasible": 1, "several": 1, "far": 1},
    "derivatives": {"none": 4, "gradient": 2, "joint": 1, "hessian": 1, "products": 1},
    "constraints": {
        "none": 5,
        "idle": 2,
        "linear": 2,
        "nonlinear": 2,
        "equality": 2,
        "sphere": 1,
        "dict": 2,
        "mixed": 2,
        "impossible": 1,
    },
    "constraint_jac": {"no": 1, "yes": 1},
    "integers": {"none": 7, "one": 3, "two": 1, "all": 1},
    "fixed": {"none": 3, "one": 1},
    "intervals": {"no": 2, "yes": 1},
    "errors": {"relative": 1, "absolute": 1},
    "noise": {"none": 8, "stated": 1, "unstated": 1},
    "failing": {"none": 6, "f": 2, "constraint": 1},
    "precision": {"double": 8, "single": 1, "rounded": 1},  # float32 points; and values too
    "caller": {"serial": 4, "batch": 1, "vectorized": 1, "threads": 1, "asynchronous": 1},
    "limit": {
        "brief": 9,  # none if that is cheap, and otherwise little patience
        "none": 1,
        "budget": 2,
        "scant": 3,
        "ceiling": 1,
        "target": 1,
        "missed_target": 1,
        "callback": 1,
        "exception": 1,
    },
    "journal": {  # what happened before the run that is judged
        "none": 20,
        "finished": 1,
        "killed": 2,
        "smaller_budget": 2,
        "outage": 2,
        "no_intervals": 1,
        "other_seed": 1,
        "other_data": 1,
        "other_bounds": 1,
        "other_sides": 2,
        "fewer_rows": 1,
        "no_integers": 2,
    },
    "history": {"no": 2, "yes": 1},
    "kept": {"no": 2, "yes": 1},
}
PLAIN = {name: next(iter(values)) for name, values in FEATURES.items()} | {"seed": 0}
NONLINEAR = ("idle", "nonlinear", "sphere", "dict", "mixed", "impossible")


class Case(namedtuple("Case", PLAIN, defaults=PLAIN.values())):
    def __repr__(self):
        given = self._asdict().items()
        return " ".join(f"{k}={v}" for k, v in given if v != PLAIN[k] or k == "seed")

    @classmethod
    def read(cls, line):
        pairs = (word.split("=") for word in line.split())
        given = {name: int(value) if value.isdigit() else value for name, value in pairs}
        for name, value in given.items():
            if name != "seed" and value not in FEATURES[name]:
                raise ValueError(f"{name} must be one of {list(FEATURES[name])}, got {value}")
        return cls(**given).tidied()

    @property
    def is_fit(self):
        return self.door in ("least_squares", "curve_fit", "iterate_fit")

    @property
    def is_local(self):
        return self.door == "minimize_local" or self.method == "local"

    @property
    def owns_loop(self):
        return self.door.startswith("iterate")

    def tidied(self):
        """With the plain value for each feature that the others rule out or make pointless."""
        for name, is_void in VOID.items():
            if is_void(self):
                self = self._replace(**{name: PLAIN[name]})
        return self


# A rule may rest on those above it.
VOID = {
    "shape": lambda c: c.shape == "linear" and c.is_fit,
    "box": lambda c: c.box in ("loose", "open") and c.shape in ("linear", "ignoring"),
    "derivatives": lambda c: c.is_fit and c.derivatives not in ("none", "gradient"),
    "integers": lambda c: c.constraints == "sphere" and c.integers != "one",
    "fixed": lambda c: c.constraints == "sphere" and c.n - (c.integers == "one") < 3,
    "method": lambda c: (
        c.door == "minimize_local"
        or (c.door == "minimize" and c.method == "local")
        or (c.method == "probe" and (c.constraints, c.integers) != ("none", "none"))
    ),
    "start": lambda c: (
        (c.start == "none" and c.is_local) or (c.start == "far" and c.box not in ("loose", "open"))
    ),
    "constraint_jac": lambda c: c.constraints not in NONLINEAR,
    "failing": lambda c: c.failing == "constraint" and c.constraints not in NONLINEAR,
    "kept": lambda c: (
        c.constraints not in ("idle", "linear", "equality", "mixed") or c.integers != "none"
    ),
    "intervals": lambda c: c.shape == "linear",
    "errors": lambda c: c.door != "curve_fit",
    "caller": lambda c: c.owns_loop and c.caller == "vectorized",
    "limit": lambda c: (
        (c.limit == "none" and c.is_local)
        or (c.limit == "ceiling" and c.door not in ("least_squares", "curve_fit"))
    ),
    "journal": lambda c: (
        c.limit == "exception"
        or (c.journal == "no_intervals" and c.intervals == "no")
        or (c.journal == "no_integers" and c.integers == "none")
        or (c.journal in ("other_sides", "fewer_rows") and c.constraints == "none")
    ),
}


def _numbered(digits):
    rng = random.Random(bytes(digits))
    drawn = {name: rng.choices([*each], [*each.values()])[0] for name, each in FEATURES.items()}
    return Case(**drawn, seed=rng.randrange(10_000)).tidied()


# Drawn feature by feature, most of Hypothesis's examples would be near copies of one another. The
# number is drawn by digits, since a draw from a wide range depends on bgo's own constants.
CASES = st.tuples(*[st.integers(0, 99)] * 5).map(_numbered)
