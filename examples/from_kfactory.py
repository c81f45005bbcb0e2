"""Legalize an inverse-designed bend inside a kfactory cell, and place it in a circuit.

    python examples/from_kfactory.py circuit.gds

A gdsfactory component is a kfactory cell too, and has the same `begin_shapes_rec`, `shapes` and `kcl`.
"""

import sys
from pathlib import Path

import kfactory as kf
from opticlear_backend import Rules, legalize

SILICON = kf.kdb.LayerInfo(1, 0)
RULES = Rules(width=70, space=70)


def legalized(cell: kf.KCell, layer: kf.kdb.LayerInfo, rules: Rules) -> kf.KCell:
    """A new cell with the layer of `cell` made legal, and the same ports."""
    index = cell.kcl.layer(layer)
    pins = kf.kdb.Region([kf.kdb.Box(20, port.width).transformed(port.trans) for port in cell.ports])
    result = legalize(kf.kdb.Region(cell.begin_shapes_rec(index)), rules, dbu=cell.kcl.dbu, pins=pins)
    if not result.clean:
        raise ValueError(f"{cell.name} keeps {result.after.raw} violations: {result.violations[0]}")
    print(f"{cell.name}: {result.before.raw} violations repaired by changing {result.changed_nm2:,.0f} nm^2")

    clean = cell.kcl.kcell(f"{cell.name}_legal")
    clean.shapes(index).insert(result.region)
    clean.add_ports(cell.ports)
    return clean


def inverse_designed_bend() -> kf.KCell:
    design = kf.kdb.Layout()
    design.read(str(Path(__file__).with_name("bend.gds")))
    bend = kf.kcl.kcell("bend")
    bend.shapes(kf.kcl.layer(SILICON)).insert(design.top_cell().begin_shapes_rec(design.layer(SILICON)))
    for name, place in (
        ("o1", kf.kdb.Trans(2, False, -480, 2000)),
        ("o2", kf.kdb.Trans(3, False, 2000, -480)),
    ):
        bend.create_port(name=name, trans=place, width=480, layer_info=SILICON)
    return bend


def main(path: str) -> None:
    bend = legalized(inverse_designed_bend(), SILICON, RULES)
    circuit = kf.kcl.kcell("u_turn")
    first, second = circuit << bend, circuit << bend
    second.connect("o1", first, "o2")
    circuit.write(path)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "circuit.gds")
