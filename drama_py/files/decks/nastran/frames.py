"""Nastran's coordinate systems, in which grid points may be given."""

from typing import NamedTuple

import numpy as np

from drama_py.files import limits
from drama_py.files.decks.deck import ID_STRIDE, Deck
from drama_py.files.decks.motions import from_cylindrical, from_spherical, unit
from drama_py.files.decks.nastran.cards import Cards
from drama_py.files.text.lines import Lines


class _Definition(NamedTuple):
    """A system is set by its origin, a point on its z axis and one in the plane of x and z."""

    line: Lines
    kind: str  # R, C or S
    reference: int | None  # the system that the three points are in, or None if they are ids of grid points
    points: np.ndarray


class Frames:
    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self._definitions: dict[int, _Definition] = {}
        self._axes: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._systems = np.zeros(0, np.int64)

    def read(self, name: str, cards: Cards, shift: int) -> None:
        """`shift` is what a superelement adds to its ids."""
        if name.startswith("CORD2"):
            table = cards.reals(range(11))
            for line, (id, reference), points in zip(cards.lines, cards.whole(table[:, :2]), table[:, 2:], strict=True):
                self._definitions[int(id) + shift] = _Definition(
                    line, name[-1], int(reference and reference + shift), points.reshape(3, 3)
                )
        else:
            for line, row in zip(cards.lines, cards.whole(cards.reals(range(8))), strict=True):
                for system in row.reshape(2, 4)[row[::4] > 0] + shift:
                    self._definitions[int(system[0])] = _Definition(line, name[-1], None, system[1:])

    def place_points(self, systems: np.ndarray, first_users: dict[int, Lines]) -> None:
        """Turn the deck's points, each given in one of `systems`, into the basic system."""
        self._systems, points = systems, self._deck.points
        placed = points.copy()
        for id, line in first_users.items():
            placed[systems == id] = self._to_basic(points[systems == id], id, line, 0)
        points[:] = placed

    def _to_basic(self, points: np.ndarray, id: int, line: Lines, depth: int) -> np.ndarray:
        if id == 0:
            return points
        id = id if id in self._definitions else id % ID_STRIDE  # A superelement may use the main model's systems.
        if id not in self._definitions:
            raise line.error(0, f"unknown coordinate system {id}")
        if depth > limits.NESTING:
            raise line.error(0, f"coordinate system {id} is defined by itself, or over {limits.NESTING} levels deep")
        if id not in self._axes:
            self._axes[id] = self._worked_out(self._definitions[id], depth + 1)
        if (kind := self._definitions[id].kind) == "C":
            points = from_cylindrical(*points.T)
        elif kind == "S":
            points = from_spherical(points[:, 0], points[:, 2], 90 - points[:, 1])
        origin, axes = self._axes[id]
        return origin + points @ axes

    def _worked_out(self, definition: _Definition, depth: int) -> tuple[np.ndarray, np.ndarray]:
        line, _, reference, given = definition
        if reference is None:
            grids = self._deck.positions(given, line)
            rows = [self._to_basic(self._deck.points[[grid]], int(self._systems[grid]), line, depth) for grid in grids]
            origin, on_z, in_plane = np.vstack(rows)
        else:
            origin, on_z, in_plane = self._to_basic(given, reference, line, depth)
        z = unit(on_z - origin, line)
        y = unit(np.cross(z, in_plane - origin), line)
        return origin, np.array([np.cross(y, z), y, z])
