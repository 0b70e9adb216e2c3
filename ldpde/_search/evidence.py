"""When enough is known: the stopping rule of every search, and the estimate of what is missing.

The evidence is *independent descents*: their starts owe nothing to the answers found so far. Only
those since the last discovery count, and only if they finished. There is enough of it when

    finished >= least * (1 + WARINESS * surprise),      finished >= those before the discovery,
    returns  >= LEAST_RETURNS + RETURNS_PER_ANSWER * answers,
    visits to the answer that has had the fewest >= VISITS_PER_NOVELTY * novelty.

A *return* is a descent that ended at a known answer. After r returns and no discovery, the answers
that are missing draw less than 3 / r of the descents that reach any answer, with 95% confidence.
`surprise` is the share of recent descents that stalled or ended in a basin not seen before. It is
Good and Turing's estimate of the part of the box that is not understood, where better basins hide.
`novelty` leaves out the stalls. Where it is high, f is rugged and its easy answers draw nearly all
the returns; but one as hard as the hardest known, which has had v visits, is missed by exp(-v).
"""

import math
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto

# Finished descents on a landscape without surprises: so many, and more for each of the first
# variables. Each is a chance to meet a small basin, and the price of every easy problem.
LEAST_DESCENTS, DESCENTS_PER_VARIABLE, MAX_VARIABLES = 25, 10, 10
WARINESS = 20  # so many times more are needed where every descent is a surprise
# The surprise is measured over the later half of the descents and so many more, up to this number.
LEAST_RECENT, RECENT = 8, 200
# Fewer returns would miss the twin with the smaller basin.
LEAST_RETURNS, RETURNS_PER_ANSWER = 10, 5
MANY_ANSWERS = 100  # beyond these, one return for each is enough
VISITS_PER_NOVELTY = 40  # fewer miss the narrow funnels; more put success out of reach
DOUBT = 4  # so many times more descents are needed to say that there is no answer at all


class Outcome(Enum):
    """How an independent descent ended. An *answer* is an optimum or root that the user wants."""

    DISCOVERY = auto()  # at a new answer
    RETURN = auto()  # at a known answer
    KNOWN = auto()  # in a known basin that holds no answer
    NEW = auto()  # in a new basin that holds no answer
    STALL = auto()  # nowhere: it gave up before it came to a bottom


class Evidence:
    """For a search whose descents differ, `effort` multiplies the least number of them."""

    def __init__(self, dim: int, effort: float = 1, wariness: float = WARINESS) -> None:
        self._wariness = wariness
        self._least = effort * (LEAST_DESCENTS + DESCENTS_PER_VARIABLE * min(dim, MAX_VARIABLES))
        self._recent: deque[Outcome] = deque(maxlen=RECENT)
        self._n_recorded = 0
        self._n_before = 0
        self.surprise = self.novelty = 1.0  # the second leaves out the stalls
        self.n_finished = self.n_returns = self.n_stalls = 0  # since the last discovery

    def record(self, outcome: Outcome) -> None:
        recent = self._recent
        recent.append(outcome)
        self._n_recorded += 1
        if len(recent) > LEAST_RECENT + self._n_recorded / 2:
            recent.popleft()
        self.novelty = recent.count(Outcome.NEW) / len(recent)
        self.surprise = self.novelty + recent.count(Outcome.STALL) / len(recent)
        self.n_stalls += outcome is Outcome.STALL
        self.n_finished += outcome is not Outcome.STALL
        self.n_returns += outcome is Outcome.RETURN
        if outcome is Outcome.DISCOVERY:
            self.note_discovery()

    def note_discovery(self) -> None:
        """A new answer, however it was found, makes the count begin again."""
        self._n_before += self.n_finished
        self.n_finished = self.n_returns = self.n_stalls = 0

    @property
    def visits_needed(self) -> int:
        """By every answer, over the whole run."""
        return int(VISITS_PER_NOVELTY * self.novelty)

    def is_sufficient(self, n_answers: int, fewest_visits: float = math.inf) -> bool:
        """Whether these are all the answers; with none, whether there is none."""
        if self.n_finished < self._least or self.n_returns < _returns_needed(n_answers):
            return False
        if fewest_visits < self.visits_needed:
            return False
        return self.n_finished >= self._descents_needed(n_answers)

    def shortfall(self, n_answers: int) -> float:
        """About how many more descents must finish, if they end as those so far have."""
        per_return = (self.n_finished + 1) / (self.n_returns + 1)
        for_returns = per_return * (_returns_needed(n_answers) - self.n_returns)
        return max(self._descents_needed(n_answers) - self.n_finished, for_returns)

    def remark(
        self, n_answers: int, answer: str = "optimum", fewest_visits: float = math.inf
    ) -> str:
        """For a run that ended without enough evidence: what was seen, and what to try."""
        n_ended = self.n_finished + self.n_stalls
        since = f"Since the last new {answer}" if n_answers else "In all"
        seen = f"{since}, {n_ended} independent descents ended, of which {self.n_stalls} stalled"
        if not n_ended:
            seen = f"{since}, no independent descent has ended."
        elif not n_answers:
            seen += f", and no {answer} was reached."
        else:
            seen += (
                f" and {self.n_returns} came back to a known {answer}. To be sure takes "
                f"{self._descents_needed(n_answers)} that finish and "
                f"{_returns_needed(n_answers)} that come back."
            )
        is_rare = fewest_visits < self.visits_needed
        if is_rare and n_ended:
            seen += (
                f" The function is rugged, so each {answer} must also be reached "
                f"{self.visits_needed} times, and the count for one is {fewest_visits}."
            )
        if self.n_stalls > self.n_finished:
            advice = "Rescale the variables or search their logarithms, and check f for noise."
        elif self.n_finished >= self._least and (
            is_rare or self.n_returns < _returns_needed(n_answers)
        ):
            advice = (
                "The basins found are hard to reach, so others may have been missed: "
                "narrow the bounds, or raise max_evals."
            )
        else:
            advice = "Raise max_evals or max_time, or narrow the bounds."
        return f"{seen} {advice}"

    def _descents_needed(self, n_answers: int) -> int:
        least = self._least * (1 if n_answers else DOUBT)
        return max(round(least * (1 + self._wariness * self.surprise)), self._n_before)


def _returns_needed(n_answers: int) -> int:
    if not n_answers:
        return 0
    return LEAST_RETURNS + n_answers + (RETURNS_PER_ANSWER - 1) * min(n_answers, MANY_ANSWERS)


def estimate_missing(visits: Sequence[int]) -> float:
    """Chao's estimate, corrected for bias, from how many independent searches came to each answer.

    Answers without a visit were found by other means, and are among the unseen that it counts.
    """
    if not visits:
        return float("nan")
    once, twice = visits.count(1), visits.count(2)
    return max(once * (once - 1) / (2 * (twice + 1)) - visits.count(0), once / (once + twice + 1))
