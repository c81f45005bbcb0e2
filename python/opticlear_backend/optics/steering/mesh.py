"""Preparing an outline for moves: short edges, normals, mirror images and neighbours."""

import math

import numpy as np
from numpy.typing import NDArray

from ...geometry.edges import Box, Floats, Indices, boxes_of, grown, touching
from ...geometry.period import Period
from ...geometry.spatial import enlarged, pair_chunks


def normals(edges: Floats, lengths: Floats, previous: Indices) -> Floats:
    """The unit vector into the void at the start of each edge, halfway between its own and the last's."""
    along = (edges[:, 2:] - edges[:, :2]) / lengths[:, None]
    along = along + along[previous]
    return along[:, ::-1] * (-1, 1) / np.sqrt((along**2).sum(axis=1, keepdims=True) + 1e-18)


def strictly_inside(points: Floats, box: Box) -> NDArray[np.bool_]:
    x, y = points[..., 0], points[..., 1]
    return (x > box[0]) & (y > box[1]) & (x < box[2]) & (y < box[3])


def mapped_points(points: Floats, row: Floats) -> Floats:
    x, y = points[..., 0], points[..., 1]
    return np.stack([row[0] * x + row[1] * y + row[4], row[2] * x + row[3] * y + row[5]], axis=-1)


def vertex_images(points: Floats, maps: Floats, period: Period) -> Indices:
    """[map, vertex]: the vertex that each is mapped to, or its copy in the period, or -1."""
    keys = points @ (1, 1j)
    order = np.argsort(keys)
    images = np.tile(np.arange(len(points)), (len(maps), 1))
    first = 0 if any(period) else 1  # two corners that touch are each their own image
    for image, row in zip(images[first:], maps[first:], strict=True):
        wanted = period.wrapped(mapped_points(points, row)) @ (1, 1j)
        found = order[np.searchsorted(keys[order], wanted) % len(keys)]
        image[:] = np.where(keys[found] == wanted, found, -1)
    return images


def neighbours(edges: Floats, box: Box, reach: float) -> tuple[Indices, Indices]:
    """For each edge near the box, those that may be in `reach`: one array, and where each part starts."""
    whole = edges.astype(np.int64)
    order = np.flatnonzero(touching(whole, grown(box, math.ceil(reach))))
    found = pair_chunks(enlarged(boxes_of(whole[order]), math.ceil(reach / 2)))
    pairs = order[np.vstack([np.empty((0, 2), np.int64), *map(np.column_stack, found)])]
    owners = pairs.ravel()
    starts = np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=len(edges)))])
    return pairs[:, ::-1].ravel()[np.argsort(owners, kind="stable")], starts
