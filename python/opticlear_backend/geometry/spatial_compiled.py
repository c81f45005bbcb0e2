"""The compiled twin of `spatial.hits`."""

import numpy as np

from ..compiled import brief
from .edges import Indices


@brief
def hits(one: Indices, other: Indices, begin: Indices, counts: Indices) -> tuple[Indices, Indices]:
    total = 1
    for i in range(len(counts)):
        total += counts[i]
    first, second, found = np.empty(total, np.int64), np.empty(total, np.int64), 0
    for i in range(len(counts)):
        index, bottom, top, lowest = one[i, 0], one[i, 1], one[i, 2], one[i, 3]
        for j in range(begin[i], begin[i] + counts[i]):
            first[found], second[found] = index, other[j, 0]
            found += (bottom <= other[j, 2]) & (other[j, 1] <= top) & (lowest | other[j, 3])
    return first[:found], second[:found]
