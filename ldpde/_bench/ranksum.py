"""Wilcoxon's rank-sum test, two-sided, with ties."""

import math
from collections.abc import Sequence

import numpy as np

from ldpde._common.typing import Indices

LEVEL = 0.05
# Counts of optima are mostly ties, and with few runs the normal approximation then finds
# differences that are not there: 4, 4, 4, 4, 3 against 51 fours has p = 0.18, not 0.002.
_EXACT_SMALLER = 25  # runs in the smaller sample, up to which the test is exact
_EXACT_TOTAL = 200  # runs in both


def compare(first: Sequence[float], second: Sequence[float]) -> int:
    """1 or -1 if `first` is significantly greater or less than `second`, else 0."""
    if p_value(first, second) >= LEVEL:
        return 0
    ranks = _doubled_ranks([*first, *second])
    return 1 if ranks[: len(first)].mean() > ranks.mean() else -1


def p_value(first: Sequence[float], second: Sequence[float]) -> float:
    smaller, larger = sorted((first, second), key=len)
    ranks = _doubled_ranks([*smaller, *larger])
    if ranks.min() == ranks.max():
        return 1.0
    is_exact = len(smaller) <= _EXACT_SMALLER and len(ranks) <= _EXACT_TOTAL
    return min(1.0, 2 * (_exact_tail if is_exact else _normal_tail)(ranks, len(smaller)))


def _doubled_ranks(values: Sequence[float]) -> Indices:
    """Ties share their mean rank, which is whole when doubled."""
    ordered = np.sort(values)
    return np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right") + 1


def _exact_tail(ranks: Indices, size: int) -> float:
    ways = np.zeros((size + 1, size * ranks.max() + 1))  # to choose so many ranks with that sum
    ways[0, 0] = 1
    for rank in ranks:
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    sums, seen = ways[size], ranks[:size].sum()
    return float(min(sums[: seen + 1].sum(), sums[seen:].sum()) / sums.sum())


def _normal_tail(ranks: Indices, size: int) -> float:
    variance = ranks.var(ddof=1) * size * (len(ranks) - size) / len(ranks)
    excess = abs(ranks[:size].sum() - size * ranks.mean()) - 1  # corrected for continuity
    return math.erfc(excess / math.sqrt(2 * variance)) / 2
