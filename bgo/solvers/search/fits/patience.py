"""When a fit has searched for long enough. The better its evidence, the shorter the wait."""

from bgo.model.status import Ending, Rule, Status
from bgo.solvers.search.auto.patience import Patience
from bgo.solvers.search.fits.evidence import Residue
from bgo.solvers.search.fits.examiner import Examiner
from bgo.solvers.search.fits.rounds import Rounds
from bgo.solvers.search.state import Search

# All empirical.
# The share of the general patience that a fit needs if it explains the data, by what it leaves.
SHARES = {Residue.NOISE: 0.06, Residue.UNCLEAR: 0.12, Residue.MISFIT: 0.2}
IF_FAINT = 0.5  # the share if some of its features are smaller than what it leaves
IF_CONTESTED = 0.2  # the least share, while the best minimum is contested
LEAST = 60.0  # the patience, which lets a few scans end
BEATEN = 0.999  # share of the cost
LINGER = 200  # evaluations in which the twin of a minimum may turn up

EXACT = Ending(Status.SUCCESS, "the residuals are zero, so no fit can be better", Rule.EVIDENCE)
CONVINCING = Ending(
    Status.SUCCESS,
    "the fit determines its parameters and leaves residuals that look like noise; "
    "set max_evals to search for longer",
    Rule.EVIDENCE,
)


class FitPatience(Patience):
    """A rule that the user has set is followed, whatever the evidence."""

    def __init__(self, search: Search, examiner: Examiner, rounds: Rounds) -> None:
        super().__init__(search, search.standing)
        plan, options = search.plan, search.options
        self._examiner, self._rounds = examiner, rounds
        counted = options.max_evals is not None and plan.ceiling is None
        self._has_no_rule = not (options.patience or options.attempts_max)
        self._stops_at_zero = self._has_no_rule and not counted and plan.target is None
        self._had_verdict = False
        self._spent_at: float | None = None  # the best cost then

    def is_spent(self) -> bool:
        has_waited = super().is_spent() and not (self._has_no_rule and self._rounds.are_due)
        if has_waited and self._has_no_rule:
            self._spent_at = self._standing.f
        return has_waited or self._verdict() is not None

    def ending(self) -> Ending:
        return self._verdict() or super().ending()

    def is_overturned(self) -> bool:
        """Whether the search has ended on a minimum that its last descents have beaten."""
        had_verdict, spent_at = self._had_verdict, self._spent_at
        self._had_verdict, self._spent_at = False, None
        beaten = had_verdict or (spent_at is not None and self._standing.f < BEATEN * spent_at)
        return beaten and self._verdict() is None

    def _value(self) -> float:
        evidence = self._examiner.latest
        if not self._has_no_rule or evidence.is_poor:
            return super()._value()
        share = SHARES[evidence.residue] if evidence.explains else IF_FAINT
        return max(LEAST, super()._value() * max(share, IF_CONTESTED * self._examiner.is_contested))

    def _verdict(self) -> Ending | None:
        """A minimum that no start led to may have a twin, of which the user should hear."""
        examiner = self._examiner
        if not (self._stops_at_zero and (examiner.start_led_there or self._standing.wait > LINGER)):
            return None
        exact = examiner.evidence.residue is Residue.ZERO
        if not (exact or (self._is_convincing() and not self._search.plan.budgeted)):
            return None
        self._had_verdict = True
        return EXACT if exact else CONVINCING

    def _is_convincing(self) -> bool:
        """A minimum that was hit by chance may be an alias, which a scan would beat."""
        examiner, evidence, rounds = self._examiner, self._examiner.evidence, self._rounds
        if not evidence.sound:
            return False
        if evidence.explains:
            return examiner.start_led_there or examiner.is_best(min(rounds.found, rounds.unbeaten))
        return rounds.covered and examiner.is_best(rounds.unbeaten)
