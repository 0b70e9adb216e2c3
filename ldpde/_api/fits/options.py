"""The options that fits have beyond those of every search: their rules and their descriptions."""

import math

from ldpde._api.docstrings import documented
from ldpde._common.parameters import FLAG, RULES, Rule, one_of, optional, real
from ldpde._statistics.losses import ROBUST_LOSSES

LEVEL = Rule(lambda value: real(0, 1).accepts(value) and 0 < value < 1, "a number in (0, 1)")

FIT_RULES = {
    **RULES,
    "jac": optional(Rule(callable, "a function")),
    "absolute_sigma": FLAG,
    "confidence": optional(LEVEL),
    "intervals": optional(LEVEL),
    "twins": FLAG,
    "loss": one_of("linear", *ROBUST_LOSSES, "poisson"),
    "f_scale": Rule(
        lambda value: real(0).accepts(value) and 0 < value < math.inf, "a finite number > 0"
    ),
    "nan_policy": optional(one_of("raise", "omit")),
    "check_finite": optional(FLAG),
}

fit_documented = documented(
    confidence="""
    confidence : float, optional
        A level such as 0.95. Beside the best fits, return the other local minima that the data do
        not reject at that level, by the ratio of their likelihoods.
    """,
    intervals="""
    intervals : float, optional
        A level such as 0.95. After the search, trace the profile-likelihood interval of each
        parameter. The evaluations count in `max_evals`, of which a part is kept back for them.
    """,
    absolute_sigma="""
    absolute_sigma : bool, default False
        The residuals have a standard deviation of 1. By default that is estimated from the sum of
        squares, and the covariances are scaled to match, as in SciPy.
    """,
    loss="""
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"}, default "linear"
        What is summed over the residuals, as in SciPy. All but the first, which is their squares,
        resist outliers. Their errors are scaled by the residuals, whatever `absolute_sigma` is.
    f_scale : float, default 1.0
        The size of residual at which such a loss begins to give way.
    """,
    twins="""
    twins : bool, default True
        List every twin of a fit, up to 1,000 of them. False lists one of each family.
    """,
    x0="""
    x0 : array_like or mapping, optional
        One point or several, from which the first descents start. None is needed.
    """,
    tol="""
    tol : float, optional
        How much greater than the least a sum of squares may be, and still count as a best fit. By
        default the difference must be too small to mean anything statistically.
    """,
    max_evals="""
    max_evals : int, optional
        The most evaluations to make. By default it is 50,000 for each free parameter, up to
        1,000,000. The search usually stops by itself long before.
    """,
)
