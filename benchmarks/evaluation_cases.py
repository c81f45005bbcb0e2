"""One row of the evaluation: a method on a layout, measured once and kept in the work folder."""

import hashlib
import importlib.util
import json
import time
from dataclasses import asdict, dataclass, field
from enum import Enum
from functools import cache
from pathlib import Path

import klayout.db as db
from _harness import ROOT, note
from opticlear_backend import drc
from opticlear_backend.engines import rule
from opticlear_backend.engines.diff import engine as diff
from opticlear_backend.engines.paper import plan
from opticlear_backend.geometry.edges import edges_of, region_of
from opticlear_backend.geometry.layers import parse_layer
from opticlear_backend.geometry.regions import clean_outline
from opticlear_backend.io import layouts
from opticlear_backend.io.atomic import write_text
from opticlear_backend.io.fracture import writable
from opticlear_backend.morphology.bits import Bits
from opticlear_backend.morphology.contour import polygonize
from opticlear_backend.morphology.cpu.binary import closing, opening
from opticlear_backend.morphology.device import on_device
from opticlear_backend.morphology.raster import Frame, rasterize
from opticlear_backend.options import Engine, Options
from opticlear_backend.repair.loop import repair
from opticlear_backend.rules import Rules


class Method(str, Enum):
    SOURCE = "source"
    OPEN_CLOSE = "open/close"
    PENALTY = "penalty"
    R = "R"
    D = "D"
    D_FREE = "D, no distortion term"


_REPAIRED = {Method.R: Engine.RULE, Method.D: Engine.DIFF, Method.D_FREE: Engine.DIFF}


@dataclass(frozen=True)
class Layout:
    name: str
    region: db.Region
    dbu: float

    @classmethod
    def read(cls, path: Path, layer: str) -> "Layout":
        layout = layouts.read_layout(path)
        cell = layouts.select_cell(layout, None)
        drawn = layouts.drawn_region(cell, layouts.select_layer(cell, parse_layer(layer)))
        return cls(path.name.split(".")[0], drawn, layout.dbu)


@dataclass(frozen=True)
class Case:
    """The rule and the pixel are in nm. Only the penalty method has a weight."""

    method: Method
    rule: float = 70
    pixel: float = 1
    weight: float = 1


@dataclass(frozen=True)
class Row:
    """Violations are (raw, true). `left` is what the method leaves, and `final` is after the repair loop."""

    left: tuple[int, int]
    final: tuple[int, int] | None = None
    l2_nm2: float = 0.0
    repaired_nm2: float = 0.0
    iou: float = 1.0
    merit: float | None = None
    seconds: float = 0.0
    history: list[diff.Step] = field(default_factory=list)


@dataclass(frozen=True)
class Bench:
    work: Path
    with_merit: bool

    def row(self, layout: Layout, case: Case) -> Row:
        """Measure a case, unless the same code has measured it on the same shapes before."""
        shapes = hashlib.sha256(edges_of(layout.region).tobytes()).hexdigest()
        key = repr((layout.name, layout.dbu, shapes, case, self.with_merit, _code_digest()))
        path = self.work / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"
        if not path.exists():
            _warm_up(case.method)
            note(f"{layout.name}: {case.method.value}, rule {case.rule:g} nm, pixel {case.pixel:g} nm")
            write_text(path, json.dumps(asdict(measure(layout, case, self.with_merit))))
        return Row(**json.loads(path.read_text()))


def has_merit() -> bool:
    return importlib.util.find_spec("ceviche_challenges") is not None


def measure(layout: Layout, case: Case, with_merit: bool) -> Row:
    rules, source = Rules(case.rule, case.rule).on_grid(layout.dbu), clean_outline(layout.region)

    def merit(region: db.Region) -> float | None:
        if not with_merit:
            return None
        from judges.merit import merit_of

        return merit_of(layout.name, region, rules.nm)

    if case.method is Method.SOURCE:
        return Row(violations(layout.region, rules), merit=merit(source))

    options = Options(engine=_REPAIRED.get(case.method, Engine.RULE), paper=True, pixel=case.pixel)
    history: list[diff.Step] = []
    start = time.perf_counter()
    result = outline = _outline(source, rules, options, case, history)
    if case.method in _REPAIRED:
        result = repair(outline, outline, rules, options).region
    seconds = time.perf_counter() - start

    return Row(
        left=violations(db.Region(writable(outline)), rules),
        final=violations(db.Region(writable(result)), rules) if case.method in _REPAIRED else None,
        l2_nm2=rules.to_nm2((source ^ result).area()),
        repaired_nm2=rules.to_nm2((outline ^ result).area()),
        iou=(source & result).area() / (source | result).area(),
        merit=merit(result),
        seconds=seconds,
        history=history,
    )


def violations(drawn: db.Region, rules: drc.GridRules) -> tuple[int, int]:
    raw = drc.check(drawn, rules)
    return len(raw), len(drc.revalidate(raw, drawn)[0])


def _outline(
    source: db.Region, rules: drc.GridRules, options: Options, case: Case, history: list[diff.Step]
) -> db.Region:
    """The steps of `paper_outline`, with the method in the engine's place."""
    sizes = plan(source.bbox(), rules, options)
    frame, kernel = Frame(sizes.box, sizes.pixel), sizes.width_kernel / sizes.pixel
    bits, workers = rasterize(edges_of(source), frame), options.workers
    if case.method is Method.R:
        bits = on_device(options, lambda backend: rule.legalize(bits, kernel, kernel, backend))[0]
    else:
        mask = bits.unpack(workers)
        if case.method is Method.OPEN_CLOSE:
            mask = closing(opening(mask, kernel, workers), kernel, workers)
        elif case.method is Method.PENALTY:
            from evaluation_penalty import penalized

            mask = penalized(mask, kernel, case.weight)
        else:
            settings = diff.Settings(distortion=float(case.method is Method.D))
            mask = diff.legalize_mask(mask, kernel, kernel, options, settings=settings, history=history).mask
        bits = Bits.pack(mask, workers)
    return region_of(polygonize(bits, frame, sizes.width_kernel / 2, rules, workers))


@cache
def _warm_up(method: Method) -> None:
    """Import and compile what the method needs, and the repair loop, on two thin bars."""
    bars = db.Region([db.Box(0, 0, 400, 55), db.Box(0, 110, 400, 165)])
    measure(Layout("bars", bars, 0.001), Case(method), with_merit=False)
    repair(bars, bars, Rules(70, 70).on_grid(0.001), Options(engine=_REPAIRED.get(method, Engine.RULE)))


@cache
def _code_digest() -> str:
    patterns = "python/opticlear_backend/**/*.py", "benchmarks/evaluation_*.py", "benchmarks/judges/merit.py"
    files = [path for pattern in patterns for path in ROOT.glob(pattern)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()
