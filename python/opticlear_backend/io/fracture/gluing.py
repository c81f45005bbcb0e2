"""Glue triangles into pieces without holes. Triangle t has the sides 3t, 3t + 1 and 3t + 2.

Like `triangles`, it is written to be compiled too.
"""

from .triangles import Table, table


def glue(firsts: Table, seconds: Table, sides: int, max_vertices: int) -> tuple[Table, Table]:
    """Glue pairs of sides, the worst cuts first.

    Returns the sides that are not glued, in order around each piece, and where each piece ends among them.
    """
    partner, ranks, parent = table(sides, -1), table(sides, 0), table(sides // 3, -1)
    for rank in range(len(firsts)):
        a, b = firsts[rank], seconds[rank]
        one, other = _piece_of(parent, a // 3), _piece_of(parent, b // 3)
        if one != other:
            parent[other] = one
            partner[a], partner[b] = b, a
            ranks[a] = ranks[b] = rank
    if len(parent) + 2 > max_vertices:
        _part(partner, ranks, parent, max_vertices - 2)
    return _rings(partner)


def _piece_of(parent: Table, triangle: int) -> int:
    while parent[triangle] >= 0:
        above = parent[triangle]
        if parent[above] >= 0:
            parent[triangle] = parent[above]
        triangle = above
    return triangle


def _part(partner: Table, ranks: Table, parent: Table, most: int) -> None:
    """Cut trees of triangles into pieces of at most `most`, each at the best cut that leaves no scrap."""
    walk, entry, count = table(len(parent), 0), table(len(parent), -1), 0  # each triangle after its parent
    for triangle in range(len(parent)):
        if parent[triangle] < 0:
            walk[count], count = triangle, count + 1
    for step in range(len(parent)):
        for side in range(3 * walk[step], 3 * walk[step] + 3):
            if side != entry[step] and partner[side] >= 0:
                walk[count], entry[count], count = partner[side] // 3, partner[side], count + 1
    # For the branch behind each side: its triangles, its best cut, and the triangles that this takes off.
    size, cut, taken = table(len(partner), 0), table(len(partner), -1), table(len(partner), 0)
    for step in range(len(parent) - 1, -1, -1):
        first = 3 * walk[step]
        total = 1 + size[first] + size[first + 1] + size[first + 2]
        while total > most:
            side = first + 1 if size[first + 1] >= size[first] else first
            side = first + 2 if size[first + 2] >= size[side] else side
            partner[partner[cut[side]]] = partner[cut[side]] = -1
            total -= taken[side]
            size[side] = taken[side] = size[side] - taken[side]
            cut[side] = side if 4 * size[side] >= most else -1
        if entry[step] >= 0:
            side = partner[entry[step]]
            size[side] = total
            if 4 * total >= most:
                cut[side], taken[side] = side, total
                for inner in range(first, first + 3):
                    if cut[inner] >= 0 and ranks[cut[inner]] > ranks[cut[side]]:
                        cut[side], taken[side] = cut[inner], taken[inner]


def _rings(partner: Table) -> tuple[Table, Table]:
    order, ends, done = table(len(partner), 0), table(len(partner), 0), table(len(partner), 0)
    count = rings = 0
    for side in range(len(partner)):
        if partner[side] < 0 and not done[side]:
            while not done[side]:
                done[side], order[count], count = 1, side, count + 1
                side += 1 if side % 3 < 2 else -2
                while partner[side] >= 0:
                    side = partner[side] + (1 if partner[side] % 3 < 2 else -2)
            ends[rings], rings = count, rings + 1
    return order[:count], ends[:rings]
