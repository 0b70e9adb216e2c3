"""A new term for a model that is a sum, in place of one that explains little.

In a wide box most descents end with a peak that has left the data, or with two decays that have
merged. The rest of such a fit is often right. So a term is drawn anew many times, and the draw that
best matches what is left of the data starts the next descent, as in matching pursuit. For a period
that is a periodogram.
"""

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._jobs.protocol import Steps
from ldpde._search.fits.fit import Fit
from ldpde._search.fits.model import Model
from ldpde._search.starts import Sampler

MAX_UNSCALED = 3  # parameters in a term without a linear one; a larger one is no term of a sum
N_DRAWS = 32  # in one round
LIKE_SHARE = 0.35  # of the draws lie near the parameters of a like term
UNIFORM_SHARE = 0.3  # of them are uniform; the rest are over the decades
SPREAD = 1.0  # the greatest deviation of the logarithm of a parameter that is drawn near another
FLIP_SHARE = 0.25  # of such parameters change their sign, where they can
MIXED_SHARE = 0.5  # of the draws choose one of the three ways for each parameter by itself


def weak_terms(model: Model, fit: Fit) -> list[tuple[Indices, float]]:
    """The nonlinear terms, each with what the value would rise by without it; the least first."""
    is_linear = model.structure.is_linear
    terms = [term for term in model.structure.terms if not is_linear[term].all()]
    terms = [term for term in terms if is_linear[term].any() or len(term) <= MAX_UNSCALED]
    if not terms:
        return []
    with np.errstate(all="ignore"):
        worths = np.square(model.space.magnitude(fit.point, 0) / fit.errors(model.is_real))
    worths = np.nan_to_num(worths, posinf=fit.value)
    weighed = [
        (term, float(worths[term][is_linear[term]].max(initial=0) or worths[term].min()))
        for term in terms
    ]
    return sorted(weighed, key=lambda pair: pair[1])


def replace_term(
    model: Model, sampler: Sampler, fit: Fit, term: Indices, least_gain: float, n_rounds: int
) -> Steps[Floats | None]:
    """The fit with this term drawn anew; None if no draw promises so much."""
    space, machine, origin = model.space, fit.machine, fit.point
    if machine is None or least_gain > fit.value:
        return None
    linear = term[model.structure.is_linear[term]]
    # Only the shape of the term counts, and not its size.
    sizes = np.maximum(np.abs(origin), np.minimum(1e6 * space.unit, 1))[linear]
    probes = space.origin[linear] + sizes * space.inward(space.origin)[linear]
    best, best_gain = None, least_gain
    for _ in range(n_rounds):
        points = np.tile(origin, (N_DRAWS, 1))
        points[:, term] = _draw(model, sampler, origin, term)
        points[:, linear] = probes
        points = in_feasible_order(model, space.clip(points))
        _, residuals = yield from model.evaluate(points)
        gains = machine.gains(residuals)
        gains = np.abs(gains) if space.is_signed[linear].any() else gains
        if gains.max() > best_gain:
            best, best_gain = points[gains.argmax()], gains.max()
    return best


def in_feasible_order(model: Model, points: Floats) -> Floats:
    """Constraints often order the terms, and a projection on those would make two coincide."""
    coordinates = model.coordinates
    if not coordinates.has_constraints or len(model.structure.like_terms) < 2:
        return points
    like = np.array(model.structure.like_terms)
    points, is_met = points.copy(), coordinates.meet_constraints(points)
    for key, sign in [(key, sign) for sign in (1, -1) for key in range(like.shape[1])]:
        (rows,) = np.nonzero(~is_met)
        if not len(rows):
            break
        values = coordinates.values(points[rows])
        order = np.argsort(sign * values[:, like[:, key]], axis=1)
        values[:, like] = np.take_along_axis(values[:, like], order[:, :, None], axis=1)
        moved, is_inside = coordinates.places(values)
        is_met[rows] = is_inside & coordinates.meet_constraints(moved)
        points[rows[is_met[rows]]] = moved[is_met[rows]]
    return points


def _draw(model: Model, sampler: Sampler, point: Floats, term: Indices) -> Floats:
    random, space, shape = model.random, model.space, (N_DRAWS, len(term))
    like = np.array([other for other in model.structure.terms if len(other) == len(term)])
    values = np.tile(model.coordinates.values(point[None]), (N_DRAWS, 1))
    factors = np.exp(SPREAD * random.uniform((N_DRAWS, 1)) * random.normal(shape))
    factors[space.is_signed[term] & (random.uniform(shape) < FLIP_SHARE)] *= -1
    is_mixed = random.uniform((N_DRAWS, 1)) < MIXED_SHARE
    kind = np.where(is_mixed, random.uniform(shape), random.uniform((N_DRAWS, 1)))
    values[:, term] = values[0, like[random.integers(len(like), N_DRAWS)]] * factors
    near = model.coordinates.places(values)[0]
    is_near = (kind < LIKE_SHARE) & (space.room(near) > 0)[:, term]
    uniform, guided = sampler.uniform(N_DRAWS)[:, term], sampler.guided(N_DRAWS)[:, term]
    return np.where(is_near, near[:, term], np.where(kind > 1 - UNIFORM_SHARE, uniform, guided))
