"""Divides the budget among the lines of search, by the evidence for each."""

from collections.abc import Callable
from dataclasses import dataclass

from bgo.model.minima import Shape
from bgo.model.requests import Solver
from bgo.solvers.search.auto.evidence import SIGN, WEAK_SIGN
from bgo.solvers.search.auto.evolve import Evolve
from bgo.solvers.search.auto.explorer import Explorer
from bgo.solvers.search.auto.terrain import SHOWN, Terrain
from bgo.solvers.search.auto.views import Views
from bgo.solvers.search.strategy import MOST_VARIABLES

# All empirical. The share of a view is relative to that of the declared one, and that of
# evolution to that of all views.
FINDER = 2.0  # the factor on the share of whatever made the last gain
ZOOM = 5.0
ZOOM_FADING = 400  # evaluations per variable without a gain, after which that has halved
ZOOM_BESIDE_LOGARITHMS = 0.2  # the factor on it, where those explain the small features
EVOLVE_IF_ROUGH, EVOLVE_IF_NOISY = 3.0, 0.5
SETTLING = 150  # values per variable, within which descents by differences settle on a smooth f
REVIEW = 8  # plays, after which the shares are worked out again


@dataclass(slots=True)
class Account:
    """A line of search: how to play it, its present share, and what it has spent."""

    play: Callable[[], Solver[int]]
    share: float = 0.0
    spent: float = 0.0


class Budget:
    def __init__(self, views: Views) -> None:
        self._views, self._search, self._standing = views, views.search, views.standing
        self._explorers: dict[Terrain, Explorer] = {}
        self._evolve = Evolve()
        plays = self._declared, self._warped, self._zoom, self._evolution
        self._accounts = [Account(play) for play in plays]
        self._reviewed = (0, float("nan"))  # plays since, and the best value then
        self._fruitless = 0  # spent in the logarithmic view since it last gained at a small point

    def play(self) -> Solver[None]:
        """Play the line that is furthest behind its share."""
        count, f = self._reviewed
        *_, evolution = accounts = self._accounts
        if f != self._standing.f or count >= REVIEW:
            count = 0
            self._review()
        self._reviewed = count + 1, self._standing.f
        usual = self._views.declared.descent_cost
        ready = [a for a in accounts if a.share and not (a is evolution and self._evolve.busy)]
        account = (
            ready[0] if len(ready) == 1 else min(ready, key=lambda a: (a.spent + usual) / a.share)
        )
        account.spent += usual  # in advance, or every free lane of a batch would pick the same
        cost = yield from account.play()
        account.spent += max(cost, 1) - usual

    def _review(self) -> None:
        views, standing = self._views, self._standing
        warped = views.evidence.for_logarithms(self._fruitless)
        leads = views.lead() is not views.declared
        if leads or (warped and views.warped() is None):
            warped = (
                max(FINDER * warped, SIGN) if views.evidence.is_small else warped or WEAK_SIGN
            ) * leads
        shares = [1.0, warped, 0.0, 0.0]
        if standing.y is not None:
            if views.zoom.is_called_for():
                fading = 1 + standing.wait / (ZOOM_FADING * self._search.n)
                explained = leads and views.evidence.is_small
                shares[2] = ZOOM * (ZOOM_BESIDE_LOGARITHMS if explained else 1.0) / fading
            total = sum(shares)
            shares[3] = (
                total * self._evolve_share() * (FINDER if standing.finder is self._evolve else 1)
            )
        for account, share in zip(self._accounts, shares, strict=True):
            account.share = share

    def _evolve_share(self) -> float:
        search, problem = self._search, self._search.plan.problem
        if "evolve" not in search.options.moves or search.n > MOST_VARIABLES:
            return 0.0
        if search.champion.shape is Shape.KINK:
            return EVOLVE_IF_ROUGH
        differenced = not (problem.gradient or problem.residuals)
        overdue = differenced and search.record.cost > SETTLING * search.n
        if overdue and not (self._has_settled() or self._accounts[1].share):
            return EVOLVE_IF_ROUGH
        return EVOLVE_IF_NOISY * search.accuracy.is_loud(search.record.best_f)

    def _has_settled(self) -> bool:
        """Whether the lowest end is a smooth minimum.

        Fine ripples pass for a valley, but no second descent ever ends in the same one.
        """
        listed = self._standing.listed
        if listed is None or listed.shape is not Shape.VALLEY:
            return listed is not None and listed.shape is Shape.BOWL
        lowest = self._search.record.minima.entries[:SHOWN]
        return any(each.shape is Shape.VALLEY and each.hits > 1 for each in lowest)

    def _declared(self) -> Solver[int]:
        return self._explore(self._views.declared)

    def _warped(self) -> Solver[int]:
        views, before = self._views, self._standing.improved_at
        cost = yield from self._explore(views.warped() or views.declared)
        vindicated = self._standing.improved_at != before and views.evidence.is_small
        self._fruitless = 0 if vindicated else self._fruitless + cost
        return cost

    def _explore(self, terrain: Terrain) -> Solver[int]:
        if terrain not in self._explorers:
            self._explorers[terrain] = Explorer(terrain)
        evaluator = self._search.evaluator(terrain.view)
        yield from self._explorers[terrain].play(evaluator)
        return evaluator.tally.spent

    def _zoom(self) -> Solver[int]:
        evaluator, zoom = self._search.evaluator(), self._views.zoom
        yield from zoom.current().play(evaluator)
        zoom.charge(evaluator.tally.spent)
        return evaluator.tally.spent

    def _evolution(self) -> Solver[int]:
        evaluator = self._search.evaluator()
        yield from self._evolve.play(evaluator, self._views.lead())
        return evaluator.tally.spent
