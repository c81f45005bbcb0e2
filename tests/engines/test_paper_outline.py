"""The published flow up to the polygons, before any repair."""

import klayout.db as db
import pytest
from layouts import example, free_form, raw_violations
from opticlear_backend.engines.paper import paper_outline, plan
from opticlear_backend.errors import InputError
from opticlear_backend.geometry.edges import edges_of
from opticlear_backend.options import Options
from opticlear_backend.rules import Rules

RULES = Rules(70, 70).on_grid(0.001)


def test_a_real_device_needs_no_repair_and_no_more_vertices_at_any_thread_count():
    source = example("bend")
    result = paper_outline(source, RULES, Options(jobs=1)).region
    assert raw_violations(source) > 700
    assert raw_violations(result) == 0
    assert (source ^ result).area() < 0.03 * source.area()
    assert len(edges_of(result)) < len(edges_of(source.merged()))
    assert (
        edges_of(paper_outline(source, RULES, Options(jobs=3)).region).tolist() == edges_of(result).tolist()
    )


# Seeds 1 and 9 stall on facing cusps, and 5 and 10 invite vertices that KLayout's space check fuses.
@pytest.mark.parametrize(("seed", "feature"), [(1, 30), (9, 30), (5, 30), (10, 35)])
def test_free_form_layouts_need_no_repair(seed, feature):
    assert raw_violations(paper_outline(free_form(seed, 1500, feature), RULES, Options()).region) == 0


@pytest.mark.parametrize("dbu", [0.0001, 0.0010000000000000002, 0.005])
@pytest.mark.parametrize("pixel", [None, 2.5])
def test_a_thin_bar_grows_to_the_kernel_in_any_database_unit(dbu, pixel):
    rules = Rules(70, 70).on_grid(dbu)
    bar = db.Region(
        db.DBox(1000, -2000, 1001, -1999.945).to_itype(dbu).moved(-round(900 / dbu), round(1900 / dbu))
    )
    result = paper_outline(bar, rules, Options(pixel=pixel)).region
    kernel = rules.to_nm(plan(bar.bbox(), rules, Options()).width_kernel)
    assert 99 < kernel < 105
    assert rules.to_nm(result.bbox().height()) == pytest.approx(kernel, abs=max(3, rules.nm))
    assert rules.to_nm(result.bbox().center().distance(bar.bbox().center())) <= 6
    assert raw_violations(result, rules.width, rules.space) == 0


def test_the_pixel_is_one_nanometre_unless_given():
    rules, box = Rules(70, 70).on_grid(0.005), db.Box(0, 0, 100, 100)
    assert plan(box, rules, Options()).pixel == 0.2
    assert plan(box, rules, Options(pixel=10)).pixel == 2


def test_vertices_lie_on_the_manufacturing_grid():
    edges = edges_of(
        paper_outline(free_form(2).moved(3, 1), Rules(70, 70, grid=5).on_grid(0.001), Options()).region
    )
    assert len(edges) > 50
    assert not (edges % 5).any()


@pytest.mark.parametrize("source", [db.Region(), db.Region(db.Box(0, 0, 10, 10))])
def test_nothing_is_left_of_nothing_or_of_a_speck(source):
    assert paper_outline(source, RULES, Options()).region.is_empty()


@pytest.mark.parametrize(
    ("side", "width", "pixel", "remedy"),
    [
        (1_000_000, 70, None, "Leave out --paper"),
        (1000, 70_000, None, "larger --pixel"),
        (1000, 70, 1e-320, "larger --pixel"),
        (1000, 70, 40, "smaller --pixel"),
        (1000, 70, 0, "above 0"),
        (1000, 70, float("nan"), "above 0"),
    ],
)
def test_sizes_past_the_limits_are_refused_with_the_way_out(side, width, pixel, remedy):
    with pytest.raises(InputError, match=remedy):
        paper_outline(
            db.Region(db.Box(0, 0, side, side)), Rules(width, 70).on_grid(0.001), Options(pixel=pixel)
        )
