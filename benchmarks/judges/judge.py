"""Judge a legalized layout against its source with KLayout alone; prints one line of JSON.

usage: judge.py SOURCE RESULT [--cell NAME] [--layer 1/0] [--result-layer 1/100]
                [--width 70] [--space 70] [--angle 80]

before, after   raw width + space violations, with no filter and no tolerance. KLayout counts merged
                and unmerged shapes differently: before is merged, and after is the worse of the two
changed_nm2     area of source XOR result: the paper's L2 at 1 nm/pixel
stray_nm2       the part of that area over 3 rule distances from every source violation
iou, vertices   intersection over union; point counts of source and result
"""

import argparse
import json

import klayout.db as db


def load(path, layer, cell=None):
    """The flattened layer as drawn, and the database unit in nm."""
    layout = db.Layout()
    layout.read(str(path))
    top = layout.cell(cell) if cell else layout.top_cell()
    index = layout.find_layer(db.LayerInfo.from_string(layer))
    if index is None:
        raise SystemExit(f"{path} has no layer {layer}")
    region = db.Region()
    region.insert(top.begin_shapes_rec(index))
    return region, round(layout.dbu * 1000, 6)


def violations(region, width, space, angle=80):
    """Width and space edge pairs; distances are in database units."""
    return region.width_check(round(width), False, db.Metrics.Euclidian, angle) + region.space_check(
        round(space), False, db.Metrics.Euclidian, angle
    )


def compare(source, result, width=70, space=70, angle=80, nm=1.0):
    before = violations(source.merged(), width / nm, space / nm, angle)
    changed = source ^ result
    near = before.polygons(1).extents(round(3 * max(width, space) / nm)).merged()
    return {
        "before": before.count(),
        "after": max(violations(r, width / nm, space / nm, angle).count() for r in (result, result.merged())),
        "changed_nm2": round(changed.area() * nm**2),
        "stray_nm2": round((changed - near).area() * nm**2),
        "iou": round((source & result).area() / max(1, (source | result).area()), 4),
        "vertices": [sum(p.num_points() for p in r.each()) for r in (source, result)],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("source")
    parser.add_argument("result")
    parser.add_argument("--cell")
    parser.add_argument("--layer", default="1/0")
    parser.add_argument("--result-layer", default="1/100")
    for name, default in (("width", 70), ("space", 70), ("angle", 80)):
        parser.add_argument(f"--{name}", type=float, default=default)
    args = parser.parse_args()
    source, nm = load(args.source, args.layer, args.cell)
    result, result_nm = load(args.result, args.result_layer, args.cell)
    if nm != result_nm:
        raise SystemExit(f"the database unit changed from {nm} nm to {result_nm} nm")
    figures = compare(source, result, args.width, args.space, args.angle, nm)
    print(json.dumps(figures))
    raise SystemExit(figures["after"] > 0)
