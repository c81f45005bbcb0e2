"""Each compiled function gives what its plain partner gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from layouts import free_form
from numba import njit
from opticlear_backend import simd
from opticlear_backend.drc import edge_pairs, edge_pairs_compiled, fusing, fusing_compiled
from opticlear_backend.geometry import edges, edges_compiled, spatial, spatial_compiled
from opticlear_backend.geometry.spatial import ring_successors, touched

ROW = st.tuples(*[st.integers(-4, 4)] * 4)
ROWS = st.lists(ROW, min_size=1, max_size=30).map(np.array)
EDGE = ROW.filter(lambda row: row[:2] != row[2:]).map(lambda row: tuple(map(float, row)))


@given(ROWS, ROWS)
def test_shared_rows(some, others):
    assert (edges.among(some, others) == edges_compiled.shared(some * 1.0, others * 1.0)).all()


@given(ROWS, ROW)
def test_touching_boxes(rows, box):
    assert (edges.touching(rows, box) == edges_compiled.touches(rows * 1.0, *map(float, box))).all()


@njit
def compiled_relations(a, b):
    return (
        edge_pairs_compiled.gap(a, b)[0],
        edge_pairs_compiled.opposition(a, b),
        edge_pairs_compiled.meet(a, b),
        fusing_compiled.fuses(*a),
    )


@given(EDGE, EDGE)
def test_edge_pairs_and_joints(a, b):
    plain = (
        edge_pairs.gap(a, b)[0],
        edge_pairs.opposition(a, b),
        edge_pairs.meet(a, b),
        bool(fusing.fuses(*a)),
    )
    assert compiled_relations(a, b) == pytest.approx(plain)


@pytest.mark.parametrize("seed", range(4))
def test_vertices_are_put_on_the_chords_of_the_fused_view(seed):
    rings = edges.rings_of(free_form(seed, feature=60))
    points = np.vstack(rings)
    moved = fusing.on_chords(points, ring_successors(np.array([len(ring) for ring in rings])))
    view, chords = fusing_compiled.fused(edges.edges_of_rings(rings) * 1.0)
    off = moved[np.abs(moved - points).max(axis=1) > 1e-6]
    assert len(off) >= chords > 0
    assert all(min(edge_pairs.foot(x, y, chord)[0] for chord in view[:chords]) < 1e-9 for x, y in off)


@given(ROWS, ROWS)
def test_order_extent_and_boxes_that_touch(rows, others):
    assert (edges_compiled.ordered(rows * 1.0, 2.0, -1.0) == edges.in_order(rows) + (2, -1, 2, -1)).all()
    assert edges_compiled.extent(rows / 3) == edges.bounds(rows.reshape(-1, 2) / 3)
    boxes = edges.boxes_of(rows), edges.boxes_of(others)
    assert (edges_compiled.touch_any(*(each * 1.0 for each in boxes)) == touched(*boxes)).all()


@pytest.mark.parametrize("seed", range(4))
def test_boxes_that_touch(seed, monkeypatch):
    random = np.random.default_rng(seed)
    corners = random.integers(-300, 300, (760, 2))
    boxes = np.hstack([corners, corners + random.integers(0, 8 * seed + 8, corners.shape)])
    few, crowd = boxes[:60], boxes[60:]
    expected = np.array([edges.touching(crowd, box) for box in few])
    found = []
    for hits in (spatial.hits, spatial_compiled.hits):
        monkeypatch.setattr(spatial, "_quickest_hits", lambda hits=hits: hits)
        found.append([np.transpose(each).tolist() for each in spatial.pair_chunks(boxes)])
        assert sorted(np.transpose(spatial.pairs(few, crowd)).tolist()) == np.argwhere(expected).tolist()
        assert (touched(few, crowd) == expected.any(axis=1)).all()
    assert found[0] == found[1] and expected.any() and not expected.all()


def vector_sums(numbers, start):
    a, b = simd.load(numbers, start), simd.counting(-3.0) * simd.splat(0.7)
    mixed = simd.if_below(a, b, simd.least(a, b) - a * b, simd.most(a, b) + b)
    return simd.summed(mixed), simd.below(a, b), simd.lowest_bit(simd.below(a, b) | 512)


compiled_vector_sums = njit(vector_sums)


@given(st.lists(st.floats(-8, 8, width=32), min_size=12, max_size=12), st.integers(0, 4))
def test_vectors_round_as_numpy_does(numbers, start):
    numbers = np.array(numbers, np.float32)
    assert compiled_vector_sums(numbers, start) == vector_sums(numbers, start)
