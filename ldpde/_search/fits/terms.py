"""A new term for a model that is a sum, in place of one that explains little.

In a wide box most descents end with a peak that has left the data, or with two decays that have
merged. The rest of such a fit is often right. So the weakest term is drawn anew many times, and the
draw that best matches what is left of the data starts the next descent, as in matching pursuit.
"""

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Steps
from ldpde._local.levenberg._levenberg import LevenbergMarquardt
from ldpde._search.fits.model import Model
from ldpde._search.fits.structure import Structure
from ldpde._search.fits.uncertainty import analyse
from ldpde._search.minima.state import SearchState

N_DRAWS = 32  # more find narrow peaks and frequencies sooner, and add to the price of each descent
# Shares of the draws: near the parameters of a like term, and uniform. The rest are over decades.
LIKE_SHARE, UNIFORM_SHARE = 0.35, 0.3
SPREAD = 1.0  # the greatest deviation of the logarithm of a parameter that is drawn near another
FLIP_SHARE = 0.25  # of such parameters change their sign, where they can
RIVAL = 0.3  # a draw gets a descent if it promises this share of what the old term is worth


def weak_terms(
    state: SearchState, structure: Structure, machine: LevenbergMarquardt
) -> list[tuple[Indices, float]]:
    """The nonlinear terms, each with what the value would rise by without it; the least first."""
    is_linear = structure.is_linear
    terms = [term for term in structure.terms if not is_linear[term].all()]
    if not terms:
        return []
    errors = analyse(machine.triangle, machine.column_errors).errors
    worths = np.square(state.scales.magnitude(machine.point, 0) / errors)
    weighed = [
        (term, float(worths[term][is_linear[term]].max(initial=0) or worths[term].min()))
        for term in terms
    ]
    return sorted(weighed, key=lambda pair: pair[1])


def replace_term(
    state: SearchState,
    model: Model,
    machine: LevenbergMarquardt,
    term: Indices,
    worth: float,
    n_rounds: int,
) -> Steps[Floats | None]:
    """The end of a descent with this term drawn anew; None if no draw promises enough."""
    if RIVAL * worth > machine.value:
        return None
    origin, linear = state.scales.origin, term[model.structure.is_linear[term]]
    is_signed = ((origin[linear] > 0) & (origin[linear] < 1)).any()
    best, best_gain = None, RIVAL * worth
    for _ in range(n_rounds):
        points = np.tile(machine.point, (N_DRAWS, 1))
        points[:, term] = _draw(state, model, machine.point, term)
        points[:, linear] = origin[linear] < 0.5  # only the shape of the term counts, not its size
        _, residuals = yield from with_details(points)
        gains = np.abs(machine.gains(residuals)) if is_signed else machine.gains(residuals)
        if gains.max() > best_gain:
            best, best_gain = points[gains.argmax()], gains.max()
            best[linear] = origin[linear]
    return best


def _draw(state: SearchState, model: Model, point: Floats, term: Indices) -> Floats:
    random, shape = state.random, (N_DRAWS, len(term))
    like = np.array([other for other in model.structure.terms if len(other) == len(term)])
    values = np.tile(model.coordinates.values(point[None]), (N_DRAWS, 1))
    factors = np.exp(SPREAD * random.uniform((N_DRAWS, 1)) * random.normal(shape))
    is_signed = (state.scales.origin[term] > 0) & (state.scales.origin[term] < 1)
    factors[is_signed & (random.uniform(shape) < FLIP_SHARE)] *= -1
    values[:, term] = values[0, like[random.integers(len(like), N_DRAWS)]] * factors
    near = model.coordinates.places(values)[0][:, term]
    kind, anywhere = random.uniform((N_DRAWS, 1)), random.uniform(shape)
    far = np.where(kind > 1 - UNIFORM_SHARE, anywhere, state.sampler.over_decades(N_DRAWS)[:, term])
    return np.where((kind < LIKE_SHARE) & (near > 0) & (near < 1), near, far)
