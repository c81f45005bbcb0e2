"""How two edges lie to each other. `edge_pairs_compiled` compiles these same functions for the solver."""

import math

Segment = tuple[float, float, float, float]  # x1, y1, x2, y2


def foot(x: float, y: float, edge: Segment) -> tuple[float, float, float]:
    """The squared distance from a point to an edge, and the edge's nearest point."""
    x1, y1, x2, y2 = edge
    dx, dy = x2 - x1, y2 - y1
    t = min(1.0, max(0.0, ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy + 1e-30)))
    px, py = x1 + t * dx, y1 + t * dy
    return (px - x) ** 2 + (py - y) ** 2, px, py


def gap(a: Segment, b: Segment) -> tuple[float, float, float]:
    """The distance between edges that do not cross, and the point halfway across it."""
    best, mx, my = math.inf, 0.0, 0.0
    for x, y, other in ((a[0], a[1], b), (a[2], a[3], b), (b[0], b[1], a), (b[2], b[3], a)):
        squared, px, py = foot(x, y, other)
        if squared < best:
            best, mx, my = squared, x + px, y + py
    return math.sqrt(best), mx / 2, my / 2


def sides(a: Segment, b: Segment) -> tuple[float, float]:
    """Where the ends of b lie: positive on the void side of a."""
    dx, dy = a[2] - a[0], a[3] - a[1]
    return dx * (b[1] - a[1]) - dy * (b[0] - a[0]), dx * (b[3] - a[1]) - dy * (b[2] - a[0])


def meet(a: Segment, b: Segment) -> bool:
    """Whether two edges share a point."""
    s1, s2 = sides(a, b)
    t1, t2 = sides(b, a)
    if s1 * s2 > 0 or t1 * t2 > 0:
        return False
    return s1 != 0 or s2 != 0 or gap(a, b)[0] < 1e-6


def opposition(a: Segment, b: Segment) -> float:
    """The cosine of the angle at which two edges meet: 1 if they run against each other."""
    ux, uy, vx, vy = a[2] - a[0], a[3] - a[1], b[2] - b[0], b[3] - b[1]
    return -(ux * vx + uy * vy) / math.sqrt((ux * ux + uy * uy) * (vx * vx + vy * vy))
