"""The range of a new count whose mean is itself uncertain."""

import math
from statistics import NormalDist

import numpy as np

from ldpde._common.typing import Floats

_MANY = 200  # above this mean or deviation, a skewed normal distribution is as good as the sum
_MAX_SUMMED = 100 * _MANY


def count_quantile(share: float, means: Floats, variances: Floats) -> Floats:
    """Of Poisson counts whose mean has a gamma distribution: the negative binomial one."""
    means = np.maximum(means, 1e-300)
    excess = np.maximum(variances / means, 1e-12)  # of the count's variance, as a share of the mean
    z, deviations = NormalDist().inv_cdf(share), np.sqrt(means * (1 + excess))
    with np.errstate(invalid="ignore"):
        skewed = means + z * deviations + (z * z - 1) * (1 + 2 * excess) / 6
    quantiles = np.where(np.isinf(excess), math.copysign(math.inf, z), np.ceil(skewed - 0.5))
    is_small = np.maximum(means, deviations) < _MANY
    mean, excess = means[is_small], excess[is_small]
    chance = np.exp(-mean * np.log1p(excess) / excess)
    total, found = chance.copy(), np.zeros(len(mean))
    for count in range(_MAX_SUMMED):
        if not (is_short := total < share).any():
            break
        found += is_short
        chance *= (mean + count * excess) / (1 + excess) / (count + 1)
        total += chance
    quantiles[is_small] = found
    return np.maximum(quantiles, 0)
