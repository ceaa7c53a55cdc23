"""Find the global minimum of a function within bounds, and fit models to data.

Begin with `minimize`, with `fit`, or with `iterate` if your own loop evaluates the function.

The names in ``__all__``, ``bgo.plot`` and ``bgo.galahad`` are public; all other modules are
private. Each name is imported on first use, so ``import bgo`` loads neither NumPy nor SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bgo import galahad as galahad
    from bgo import plot as plot
    from bgo.api import iterate, minimize, minimize_local
    from bgo.derivatives.check import check_derivatives
    from bgo.driver.run import Run
    from bgo.fitting import curve_fit, least_squares
    from bgo.fitting.bands import confidence_band
    from bgo.fitting.fitted import Fit, fit
    from bgo.fitting.many import Doubt, Fits, fit_many
    from bgo.galahad.specfile import read_specfile
    from bgo.journal.backup import backup_journal
    from bgo.journal.reader import read_journal
    from bgo.model.hessian import HessianStructure
    from bgo.model.options import LHSOptions, Options, TRBOptions, UGOOptions
    from bgo.model.problem import Problem
    from bgo.model.requests import (
        ConstraintJacobian,
        Constraints,
        EvalRequest,
        Gradient,
        Hessian,
        HessianProduct,
        Jacobian,
        Objective,
        ObjectiveAndGradient,
        Preconditioner,
        Residuals,
        SparseHessianProduct,
    )
    from bgo.model.result import Result
    from bgo.model.status import Status

__version__ = "0.5.1"

__all__ = [
    "ConstraintJacobian",
    "Constraints",
    "Doubt",
    "EvalRequest",
    "Fit",
    "Fits",
    "Gradient",
    "Hessian",
    "HessianProduct",
    "HessianStructure",
    "Jacobian",
    "LHSOptions",
    "Objective",
    "ObjectiveAndGradient",
    "Options",
    "Preconditioner",
    "Problem",
    "Residuals",
    "Result",
    "Run",
    "SparseHessianProduct",
    "Status",
    "TRBOptions",
    "UGOOptions",
    "backup_journal",
    "check_derivatives",
    "confidence_band",
    "curve_fit",
    "fit",
    "fit_many",
    "iterate",
    "least_squares",
    "minimize",
    "minimize_local",
    "read_journal",
    "read_specfile",
]

_HOMES = {
    "api": "iterate minimize minimize_local",
    "derivatives.check": "check_derivatives",
    "journal.backup": "backup_journal",
    "journal.reader": "read_journal",
    "driver.run": "Run",
    "fitting": "curve_fit least_squares",
    "fitting.bands": "confidence_band",
    "fitting.fitted": "Fit fit",
    "fitting.many": "Doubt Fits fit_many",
    "galahad.specfile": "read_specfile",
    "model.hessian": "HessianStructure",
    "model.options": "LHSOptions Options TRBOptions UGOOptions",
    "model.problem": "Problem",
    "model.requests": "EvalRequest Gradient Hessian HessianProduct Jacobian Objective "
    "ObjectiveAndGradient Preconditioner Residuals SparseHessianProduct Constraints "
    "ConstraintJacobian",
    "model.result": "Result",
    "model.status": "Status",
}

if not TYPE_CHECKING:  # so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> object:
        if name in ("plot", "galahad"):
            return import_module(f"bgo.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"bgo.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'bgo' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "galahad", "plot"]
