"""The library: a region or a density array goes in, and a legal region and its figures come out."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import klayout.db as db
import numpy as np

from .drc import GridRules
from .errors import InputError, mode
from .geometry.layers import layer_label, parse_layer
from .geometry.regions import clean_outline, plain_copy
from .io.fracture import writable
from .limits import Limits
from .options import Device, Engine, Options, Symmetry
from .pipeline.periodic import flat_difference, flat_verdict
from .pipeline.settings import check_options, confined
from .pipeline.verdict import Counts, Finding, Findings
from .progress import Progress, silent
from .repair.legalize import legalize_region
from .rules import Rules

if TYPE_CHECKING:
    from .optics import Goal, OpticsReport

_ARRAY_DBU = 0.001
_Period = tuple[float, float]


@dataclass(frozen=True)
class Result:
    """What `legalize` made, and KLayout's verdict on it.

    Attributes:
        region: The result. Its polygons have no holes and fit a GDS record, so they can be inserted into
            a cell and written as they are. `region.merged()` gives the outlines with their holes.
        before: The source's violations.
        after: The result's.
        violations: Those that remain.
        changed_nm2: The area of source XOR result.
        iou: Their intersection over their union.
        engine_residual_nm2: The area that the engine's own masks left illegal.
        repaired_nm2: The area by which the repair then changed the engine's outline.
        symmetry: The names of the symmetries that were held.
        optics: What the objective achieved, if there was one.
        seconds: The time that the call took.
        topology: `islands` and `holes`, each [before, after], and `events`, as in the JSON report.
        largest_move_nm: The farthest that an edge moved. A feature that went counts with half its width.
        notes: Sentences on what was chosen in reading an array.
    """

    region: db.Region = field(repr=False)
    before: Counts
    after: Counts
    violations: tuple[Finding, ...] = field(repr=False)
    changed_nm2: float
    iou: float
    engine_residual_nm2: float
    repaired_nm2: float
    symmetry: tuple[str, ...]
    optics: "OpticsReport | None" = field(repr=False)
    seconds: float
    topology: dict[str, Any] = field(default_factory=dict, repr=False)
    largest_move_nm: float = 0.0
    notes: tuple[str, ...] = ()

    @property
    def clean(self) -> bool:
        """Whether KLayout reports no violation at all, merged or as drawn."""
        return self.after.raw == 0


def legalize(
    source: db.Region | np.ndarray,
    rules: Rules,
    dbu: float | None = None,
    *,
    engine: str = "rule",
    paper: bool = False,
    pixel: float | None = None,
    device: str = "auto",
    keep: db.Region | None = None,
    pins: db.Region | None = None,
    region: db.Box | db.DBox | None = None,
    symmetry: str = "auto",
    objective: "Goal | None" = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    pitch: float | None = None,
    threshold: float | None = None,
    invert: bool | None = None,
    axes: str | None = None,
    outside: str | None = None,
    outline: str | None = None,
    tooth_length: float | None = None,
    keep_topology: bool = False,
    period: tuple[float, float] | None = None,
    layers: Mapping[str, db.Region] | None = None,
) -> Result:
    """Make `source` pass `rules`, changing it as little as possible. No argument is modified.

    >>> wire = db.Region(db.Box(0, 0, 1000, 60))
    >>> legalize(wire, Rules(width=70, space=70), dbu=0.001).clean
    True

    Args:
        source: One layer's shapes, or a 2D array of densities with its lower left corner at the origin.
        rules: The rules, in nm.
        dbu: The database unit in µm. A region needs it; an array defaults to 0.001.
        engine: "rule" or "diff".
        paper: Run the published flow on the whole mask, in place of local repair.
        pixel: The masks' pixel size in nm.
        device: "auto", "cpu" or "cuda".
        keep: Nothing changes in this area.
        pins: The waveguide keeps its position and width at each of these shapes.
        region: Nothing changes outside this box, and only violations that touch it count. As in KLayout,
            a `Box` is in database units and a `DBox` in µm.
        symmetry: "auto" holds those that the source has. "none", or a name such as "mirror-y", overrides it.
        objective: An `Objective`, a `Sensitivity` or `KeepOptics`, to steer the edges by the light.
        jobs: How many cores to use, or None for all. The result does not depend on it.
        scheduler: The address of a Dask scheduler to solve windows on.
        progress: Called with a stage's name, the steps done and the steps in all (0 if unknown).
        pitch: The side of an array's cells, in nm. An array needs it.
        threshold: Material is where an array's values exceed this, by default 0.5.
        invert: Material is below the threshold instead.
        axes: "xy" (the default) for an array indexed [x, y], "yx", or "image" for rows from the top down.
        outside: What lies beyond an array's edge: "void" (the default), "continue" for its edge values,
            or "periodic" for the array again.
        outline: For an array of two values: "auto" (the default), "pixels" or "fitted".
        tooth_length: For a single row of values, the length of the grating's teeth, in nm.
        keep_topology: Widen and part features, but never remove, cut, fill or join them.
        period: In nm. The source is one period, from the origin. 0 means no period on that axis.
        layers: The other layers that the rules read, by their labels, such as {"5/0": metal}.

    Raises:
        InputError: An argument cannot be used. Violations that remain raise nothing: see `Result.clean`.
    """
    started = time.monotonic()
    _require("rules", rules, Rules, "Rules(width=70, space=70)")
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}. Give a function of (stage, done, total).")
    options = Options(
        engine=mode("engine", engine, Engine),
        paper=bool(paper),
        pixel=pixel,
        device=mode("device", device, Device),
        symmetry=mode("symmetry", symmetry, Symmetry),
        jobs=jobs,
        scheduler=scheduler,
        keep_topology=bool(keep_topology),
        period=period,
    )
    options = check_options(options)
    if dbu is None and isinstance(source, db.Region):
        raise InputError("A region has no unit of its own. Give the layout's, in µm, such as dbu=0.001.")
    dbu = _ARRAY_DBU if dbu is None else dbu
    grid_rules = rules.on_grid(dbu)
    sampling = {"pitch": pitch, "threshold": threshold, "invert": invert, "axes": axes, "outside": outside}
    sampling |= {"outline": outline, "tooth_length": tooth_length}
    given = {name: value for name, value in sampling.items() if value is not None}
    drawn, period, notes = _drawn(source, rules, dbu, given, options.period)
    options = replace(options, period=period)
    limits = Limits(
        _area("keep", keep), _area("pins", pins), _within(region, dbu, drawn), _others(layers, grid_rules)
    )

    before = Findings(flat_verdict(drawn, grid_rules, options, limits), grid_rules)
    merged, optics = clean_outline(drawn), None
    if objective is None:
        outcome = legalize_region(merged, grid_rules, options, limits, progress or silent)
    else:
        from .optics import Goal
        from .optics.run import legalize_with_light

        _require("objective", objective, Goal, "Objective(fn, origin=(0, 0), pitch=40, shape=(100, 100))")
        outcome, optics = legalize_with_light(
            merged, grid_rules, options, limits, objective, progress or silent
        )

    result = db.Region(writable(outcome.region))
    difference = flat_difference(drawn, outcome.region, grid_rules, options)
    verdict = flat_verdict(result, grid_rules, options, limits)
    after = Findings(verdict, grid_rules, limits, difference, options.keep_topology)
    return Result(
        region=result,
        before=before.counts,
        after=after.counts,
        violations=tuple(after),
        changed_nm2=difference.changed_nm2,
        iou=difference.iou,
        engine_residual_nm2=outcome.engine.residual_nm2,
        repaired_nm2=outcome.engine.repaired_nm2,
        symmetry=outcome.symmetry,
        optics=optics,
        seconds=time.monotonic() - started,
        topology=difference.topology(),
        largest_move_nm=difference.largest_move_nm,
        notes=tuple(notes),
    )


def _drawn(
    source: object, rules: Rules, dbu: float, sampling: dict[str, Any], period: _Period | None
) -> tuple[db.Region, _Period | None, list[str]]:
    """The source's shapes, its period, and notes on what was chosen."""
    if isinstance(source, db.Region):
        if sampling:
            raise InputError(
                f"{next(iter(sampling))} is for density arrays, and the source is a region. Leave it out."
            )
        return plain_copy(source), period, []
    _require("source", source, np.ndarray, "a klayout.db.Region or a NumPy array")
    if "pitch" not in sampling and not (period and sampling.get("outside") == "periodic"):
        raise InputError("An array has no scale. Give the side of one cell in nm, such as pitch=10.")
    from .io.density import Sampling, material_of

    material = material_of(np.asarray(source), Sampling(**sampling), rules, dbu, period)
    return material.region, material.period, material.notes


def _area(name: str, area: db.Region | None) -> db.Region:
    if area is None:
        return db.Region()
    _require(name, area, db.Region, "a klayout.db.Region")
    return plain_copy(area)


def _others(layers: Mapping[str, db.Region] | None, rules: GridRules) -> dict[str, db.Region]:
    _require("layers", layers or {}, Mapping, 'regions by their labels, such as {"5/0": metal}')
    others = {
        layer_label(parse_layer(str(key))): _area(f"Layer {key}", each)
        for key, each in (layers or {}).items()
    }
    for label in sorted(rules.layers - others.keys()):
        raise InputError(
            f"The rules read layer {label}. Give its shapes, as in layers={{{label!r}: region}}."
        )
    return others


def _within(box: db.Box | db.DBox | None, dbu: float, drawn: db.Region) -> db.Box | None:
    if box is None:
        return None
    _require("region", box, db.Box | db.DBox, "a klayout.db.Box in database units or a DBox in µm")
    micrometres = box if isinstance(box, db.DBox) else box.to_dtype(dbu)
    return confined(micrometres, drawn.bbox(), dbu)


def _require(name: str, value: object, kind: Any, example: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} is of type {type(value).__name__}. Give {example}.")
