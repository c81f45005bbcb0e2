"""Finding the waveguides through which light enters and leaves a device."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import klayout.db as db
import numpy as np

from ...errors import InputError
from ...geometry.edges import rings_of
from ..goals import PortSpot

_NARROWEST_NM = 150  # of a waveguide found by its shape alone
_SHORTEST_NM = 200  # how far back such a waveguide runs straight, at least
_STUB = 0.75  # and as a share of its width
_STRAIGHT = 0.03  # by what share of its area it may differ from a rectangle there
_AIM_NM = 250  # how far a named point may lie from its waveguide's end
_NAME_THEM = "Name each waveguide's end with --port NAME=X,Y (in µm), or draw pins on the pin layer."


@dataclass(frozen=True)
class Port:
    """The square end of a waveguide, in database units.

    Attributes:
        axis: The waveguide runs along x (0) or y (1).
        outward: Light leaves the device towards larger (1) or smaller (-1) coordinates.
        end: Where the waveguide ends, along its axis.
        low, high: Where its sides are, across its axis.
    """

    axis: int
    outward: int
    end: int
    low: int
    high: int
    name: str = ""

    @property
    def width(self) -> int:
        return self.high - self.low

    @property
    def centre(self) -> tuple[float, float]:
        across = (self.low + self.high) / 2
        return (across, self.end) if self.axis else (self.end, across)

    def box(self, start: int, stop: int, beside: int = 0) -> db.Box:
        """The waveguide from `start` to `stop` beyond its end, widened by `beside` on either side."""
        along = self.end + self.outward * start, self.end + self.outward * stop
        across = self.low - beside, self.high + beside
        xs, ys = (across, along) if self.axis else (along, across)
        return db.Box(xs[0], ys[0], xs[1], ys[1])


def find_ports(
    source: db.Region, pins: db.Region, spots: Sequence[PortSpot], labels: Sequence[PortSpot], nm: float
) -> list[Port]:
    """The named ports if there are any, else those at the pins, else the waveguides that reach the edge.

    Args:
        source: The merged layer, in database units of `nm` nanometres.
    """
    ends = _square_ends(source)
    if spots:
        ports = [_named(spot, ends, nm) for spot in spots]
    else:
        ports = _pinned(ends, pins, nm) or _at_the_edge(ends, source, nm)
        ports.sort(key=lambda port: port.centre)
        ports = [replace(port, name=_label(port, labels, nm)) for port in ports]
    if not ports:
        raise InputError(
            "No ports were found: no pin lies on a waveguide's end, and no straight waveguide reaches "
            f"the edge of the layout. {_NAME_THEM} For a device without waveguides, use a sensitivity map "
            "or an Objective from your own simulator."
        )
    if len({port.centre for port in ports}) < len(ports):
        raise InputError("Two of the named ports are at the same waveguide's end. Name each end once.")
    ports = _with_unique_names(ports)
    for port in ports:
        _require_way_out(port, source, nm)
    return ports


def _square_ends(source: db.Region) -> list[db.Edge]:
    """The edges at both ends of which the outline turns towards the material, by 60 to 120 degrees."""
    ends = []
    for ring in rings_of(source):
        step = np.diff(ring @ [1, 1j], append=ring[0] @ [1, 1j])
        square = np.abs(np.angle(step / np.roll(step, 1), deg=True) + 90) <= 30
        rows = np.hstack([ring, np.roll(ring, -1, axis=0)])[square & np.roll(square, -1)]
        ends += [db.Edge(*row) for row in rows.tolist()]
    return ends


def _is_upright(end: db.Edge) -> bool:
    return end.dx() == 0 or end.dy() == 0


def _port_of(end: db.Edge, nm: float) -> Port:
    if not _is_upright(end):
        raise InputError(
            f"The waveguide that ends at {_place(end.bbox().center().x, end.bbox().center().y, nm)} is "
            "slanted, and the built-in model needs ports that run along x or y. Rotate the device or "
            "bend that waveguide, or use an Objective from your own simulator."
        )
    if end.dx() == 0:
        return Port(0, -1 if end.dy() > 0 else 1, end.x1, min(end.y1, end.y2), max(end.y1, end.y2))
    return Port(1, 1 if end.dx() > 0 else -1, end.y1, min(end.x1, end.x2), max(end.x1, end.x2))


def _distance(end: db.Edge, spot: PortSpot, nm: float) -> float:
    """From a spot to the middle of an edge, in nm."""
    return float(np.hypot((end.x1 + end.x2) / 2 * nm - spot.x, (end.y1 + end.y2) / 2 * nm - spot.y))


def _named(spot: PortSpot, ends: list[db.Edge], nm: float) -> Port:
    near = [end for end in ends if _distance(end, spot, nm) <= _AIM_NM + end.length() * nm / 2]
    if not near:
        raise InputError(
            f"No waveguide ends at the port {_place(spot.x, spot.y, 1)}. "
            "Give the middle of a waveguide's square end, in the cell's own coordinates."
        )
    return replace(_port_of(min(near, key=lambda end: _distance(end, spot, nm)), nm), name=spot.name)


def _pinned(ends: list[db.Edge], pins: db.Region, nm: float) -> list[Port]:
    """Pins where two waveguides join, as inside a circuit, lie on no end and are passed over."""
    boxes = [pin.bbox().enlarged(1) for pin in pins.each()]
    return [_port_of(end, nm) for end in ends if any(_marks(box, end) for box in boxes)]


def _marks(pin: db.Box, end: db.Edge) -> bool:
    """A nick in the outline under a pin is not the end of its waveguide."""
    return pin.contains(end.bbox().center()) and 4 * end.length() >= min(pin.width(), pin.height())


def _at_the_edge(ends: list[db.Edge], source: db.Region, nm: float) -> list[Port]:
    """A design region cut off square also has ends on the edge, but no straight waveguide behind them."""
    frame = source.bbox()
    found = {}
    for end in filter(_is_upright, ends):
        port = _port_of(end, nm)
        if port.box(0, 1).inside(frame) or port.width * nm < _NARROWEST_NM:
            continue
        depth = round(max(_SHORTEST_NM / nm, _STUB * port.width))
        guide = db.Region(port.box(-depth, 0))
        around = source & db.Region(port.box(-depth, 0, beside=round(_NARROWEST_NM / nm)))
        if (around ^ guide).area() <= _STRAIGHT * guide.area():
            found[port] = end
    # The long side of a short, bare waveguide looks like an end too.
    return [
        port
        for port, end in found.items()
        if not any(other.length() < end.length() and other.intersects(end) for other in found.values())
    ]


def _label(port: Port, labels: Sequence[PortSpot], nm: float) -> str:
    x, y = port.centre
    near = [(np.hypot(label.x - x * nm, label.y - y * nm), label.name) for label in labels]
    distance, name = min(near, default=(0, ""))
    return name if distance <= _AIM_NM + port.width * nm / 2 else ""


def _with_unique_names(ports: list[Port]) -> list[Port]:
    """Ports without a name, or with the name of an earlier one, are numbered."""
    wanted = ["".join(filter(str.isprintable, str(port.name))) for port in ports]
    names: list[str] = []
    for number, name in enumerate(wanted, 1):
        if not name or name in names:
            name = f"{name or 'o'}{number}"
            while name in wanted or name in names:
                name += "'"
        names.append(name)
    return [replace(port, name=name) for port, name in zip(ports, names, strict=True)]


def _require_way_out(port: Port, source: db.Region, nm: float) -> None:
    """The model continues each waveguide straight out of the layout."""
    frame = source.bbox()
    beyond = frame.enlarged(1)
    reach = (beyond.left, beyond.bottom, beyond.right, beyond.top)[port.axis + 1 + port.outward]
    if not (source & db.Region(port.box(0, abs(reach - port.end)))).is_empty():
        raise InputError(
            f"The port {port.name} at {_place(*port.centre, nm)} faces other shapes, so its waveguide cannot "
            "be continued out of the model. Route it to the edge of the cell, or name only the other ports "
            "with --port."
        )


def _place(x: float, y: float, nm: float) -> str:
    return f"({x * nm / 1000:g}, {y * nm / 1000:g}) µm"
