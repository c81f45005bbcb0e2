"""The loops of `triangles` and `gluing`, compiled."""

import numpy as np

from ...compiled import kernel, twins
from ...geometry.edges import Indices
from . import gluing, triangles


@kernel
def table(size: int, value: int) -> Indices:
    numbers = np.empty(size, np.int64)
    for i in range(size):
        numbers[i] = value
    return numbers


sweep = twins(triangles.sweep, table=table)
glue = twins(gluing.glue, table=table)
