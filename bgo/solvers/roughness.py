"""The search's way into `measure.noise`."""

from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.measure import noise


def survey_roughness(evaluator: Evaluator, point: Point, scale: float) -> Solver[noise.Roughness]:
    return noise.survey_roughness(evaluator, point)
