"""Does every layout end clean? Legalize seeded layouts of six kinds under seeded rules.

    python benchmarks/generated.py [--count 1000] [--first 0] [--jobs N]

KLayout judges each result, merged and as drawn. The exit status is 1 if any is not clean.
"""

import argparse
import math
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import contourpy
import klayout.db as db
import numpy as np
from _harness import cores, note, table
from opticlear_backend import Rules, legalize

Random = np.random.Generator


def _polygon(points: np.ndarray) -> db.Polygon:
    return db.Polygon([db.Point(x, y) for x, y in np.rint(points).astype(int).tolist()])


def _ellipse(x: float, y: float, count: int) -> db.Region:
    turn = np.arange(count) * 2 * math.pi / count
    return db.Region(_polygon(np.column_stack([x * np.cos(turn), y * np.sin(turn)])))


def _turned(region: db.Region, random: Random) -> db.Region:
    angle = random.choice([0, 0, 45, random.uniform(0, 180)])
    return region.transformed(db.ICplxTrans(1, float(angle), False, 0, 0))


def noise(random: Random, rule: float) -> db.Region:
    """Features from a quarter of the rule to three times it."""
    feature, cells = rule * 2 ** random.uniform(-2, 1.6), 48
    pitch = min(feature / 4, rule / 4)
    kx, ky = np.meshgrid(*[np.fft.fftfreq(cells, pitch)] * 2)
    spectrum = np.fft.fft2(random.normal(size=(cells, cells))) * np.exp(
        -((2.2 * feature) ** 2) * (kx**2 + ky**2)
    )
    field = np.fft.ifft2(spectrum).real
    field = np.pad(field - np.quantile(field, random.uniform(0.3, 0.7)), 1, constant_values=-1e9)
    region = db.Region()
    for ring in contourpy.contour_generator(z=field).lines(0):
        region ^= db.Region(_polygon(np.asarray(ring) * pitch))
    return region


def pixels(random: Random, rule: float) -> db.Region:
    side, count = max(5, round(rule * random.uniform(0.25, 1.4))), random.integers(5, 13)
    x, y = np.nonzero(random.random((count, count)) < random.uniform(0.35, 0.65))
    cells = zip(x.tolist(), y.tolist(), strict=True)
    return db.Region([db.Polygon(db.Box(0, 0, side, side).moved(i * side, j * side)) for i, j in cells])


def lattice(random: Random, rule: float) -> db.Region:
    """Pillars or holes, round or square, in rows that may be staggered."""
    pitch, count = round(rule * random.uniform(1.1, 3.2)), int(random.integers(3, 6))
    size, stagger = pitch * random.uniform(0.12, 0.48), int(random.integers(2))
    shape = _ellipse(size, size * random.uniform(0.6, 1), int(random.choice([4, 8, 24])))
    shapes = db.Region()
    for i, j in np.ndindex(count, count):
        shapes += shape.moved(i * pitch + stagger * (j % 2) * pitch // 2, j * pitch)
    return shapes if random.integers(2) else db.Region(shapes.bbox().enlarged(pitch // 2)) - shapes


def grating(random: Random, rule: float) -> db.Region:
    """Teeth whose duty cycle is chirped, with or without a spine."""
    pitch, length = rule * random.uniform(0.9, 3.5), round(rule * random.uniform(2, 12))
    duties = np.linspace(*random.uniform(0.1, 0.9, 2), random.integers(3, 9))
    teeth = [db.Box(round(k * pitch), 0, round((k + duty) * pitch), length) for k, duty in enumerate(duties)]
    region = db.Region([db.Polygon(tooth) for tooth in teeth])
    if random.integers(2):
        region.insert(db.Box(0, -round(rule * random.uniform(0.3, 3)), region.bbox().right, 0))
    return _turned(region.merged(), random)


def tapers(random: Random, rule: float) -> db.Region:
    """Two tapers that point at each other, side by side."""
    length, base, tip, gap = rule * random.uniform((4, 1, 0, 0.1), (30, 6, 0.8, 1.2))
    one = np.array([(0, 0), (0, base), (length, tip), (length, 0)])
    return _turned(db.Region([_polygon(one), _polygon((length, -gap) - one)]), random)


def ring(random: Random, rule: float) -> db.Region:
    """A ring beside its bus."""
    radius, width, gap = rule * random.uniform((2, 0.3, 0.05), (9, 1.8, 1.1))
    count = int(random.choice([32, 64, 128]))
    region = _ellipse(radius + width, radius + width, count) - _ellipse(radius, radius, count)
    bus = db.DBox(-2 * radius, 0, 2 * radius, width * random.uniform(1, 3)).moved(0, radius + width + gap)
    return _turned(region + db.Region(bus.to_itype(1)), random)


KINDS: list[Callable[[Random, float], db.Region]] = [noise, pixels, lattice, grating, tapers, ring]


def case(seed: int) -> tuple[str, db.Region, Rules]:
    """Rules from 40 to 300 nm, with width and space up to three times apart, at 1° to 90°."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    width = round(40 * 7.5 ** random.random())
    space = int(np.clip(round(width * 3 ** random.uniform(-1, 1)), 40, 300))
    angle = int(random.choice([1, 80, 80, 90, random.integers(2, 90), random.integers(2, 90)]))
    return kind.__name__, kind(random, math.sqrt(width * space)), Rules(width, space, angle)


def violations(region: db.Region, rules: Rules) -> int:
    """By KLayout alone: the worse of the shapes as drawn and merged."""
    how = False, db.Metrics.Euclidian, rules.angle
    return max(
        (form.width_check(rules.width, *how) + form.space_check(rules.space, *how)).count()
        for form in (region, region.merged())
    )


class Row(NamedTuple):
    kind: str
    before: int
    after: int
    iou: float
    seconds: float


def measure(seed: int) -> Row:
    kind, source, rules = case(seed)
    started = time.process_time()
    result = legalize(source, rules, dbu=0.001, jobs=1)
    after = max(violations(result.region, rules), result.after.raw)
    row = Row(kind, result.before.raw, after, result.iou, time.process_time() - started)
    if after or row.seconds > 10:
        note(f"seed {seed}: {row} {rules.width}/{rules.space} nm at {rules.angle}°")
    return row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name, default in (("count", 1000), ("first", 0), ("jobs", cores())):
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    with ProcessPoolExecutor(args.jobs) as pool:
        rows = list(pool.map(measure, range(args.first, args.first + args.count)))
    lines = []
    for kind in dict.fromkeys(row.kind for row in rows):
        own = [row for row in rows if row.kind == kind]
        counts = len(own), sum(row.before > 0 for row in own), sum(row.after > 0 for row in own)
        seconds = [row.seconds for row in own]
        iou = np.median([row.iou for row in own])
        lines.append([kind, *counts, f"{iou:.2f}", f"{np.median(seconds):.2f}", f"{max(seconds):.1f}"])
    print(
        table(["kind", "layouts", "not clean before", "after", "median IoU", "median s", "longest s"], lines)
    )
    return int(any(row.after for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
