"""The manufacturing grid. `Grid` binds the vertices that a repair makes, and `OnGrid` all of them."""

import math
from dataclasses import replace

import klayout.db as db
import numpy as np

from ...errors import InputError
from ...geometry.edges import edges_of
from ...geometry.regions import clean_outline, plain_copy
from ..layer import Layer
from ..rule import NOISE, GridRules, Rule
from ..violation import Violation


class Grid(Rule):
    name = "grid"

    def scaled(self, unit: float, spare: int = 0) -> "Grid":
        steps = self.value / unit
        if steps > 1 and abs(steps - round(steps)) > NOISE:
            raise InputError(
                f"The rule '{self.name}' is {self.value:g} nm. "
                f"Give a multiple of the database unit, {unit:g} nm."
            )
        return replace(self, value=max(1, round(steps)))

    def suspects(self, layer: Layer) -> db.Region | db.EdgePairs:
        """The result alone cannot show which vertices are new: see `off_grid`."""
        return db.Region()

    def hold(self, rules: GridRules) -> GridRules:
        return replace(rules, grid=math.lcm(rules.grid, int(self.value)))


class OnGrid(Grid):
    name = "ongrid"

    def suspects(self, layer: Layer) -> db.EdgePairs:
        return layer.merged.grid_check(int(self.value), int(self.value))

    def plain(self) -> None:
        """Whether a cell's vertices are on the grid depends on where it is placed."""
        return None

    def hold(self, rules: GridRules) -> GridRules:
        return replace(super().hold(rules), snap=True)


def off_grid(result: db.Region, source: db.Region, rules: GridRules) -> list[Violation]:
    """The vertices of `result` that are off the grid and are not the source's own."""
    stray = _strays(plain_copy(result).merged(), rules.grid) if rules.grid > 1 else set()
    if stray:
        stray -= _strays(source, rules.grid) | _strays(clean_outline(source), rules.grid)
    return [Violation(Grid(rules.grid), db.Box(x, y, x, y)) for x, y in sorted(stray)]


def _strays(region: db.Region, grid: int) -> set[tuple[int, int]]:
    points = edges_of(region)[:, :2]
    return {(x, y) for x, y in points[np.any(points % grid, axis=1)].tolist()}
