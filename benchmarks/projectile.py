"""A rod that passes obliquely through two plates, as tetrahedra. The motion is prescribed, not simulated.

At scale 1 the counts are close to those of Karypis's simulation: 156,601 nodes, 20,262 of them contact nodes.
Lengths are in cells.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import drama_py as drama

CONTACT_TYPES = ("plate", "rod")  # The plates' clamped rims touch nothing.
SLOPE = np.array([0.15, 0.06])  # sideways travel for each cell of height


class State(NamedTuple):
    points: np.ndarray
    alive: np.ndarray


def tetrahedral_box(*sides: int) -> tuple[np.ndarray, np.ndarray]:
    """A lattice with this many nodes a side, and six tetrahedra round a diagonal of each cell.

    Neighbouring cells are mirror images. With one diagonal throughout, the mesh would have a grain to cut along.
    """
    ring = [(1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1), (1, 0, 1)]
    corners = np.array([[(0, 0, 0), ring[i - 1], ring[i], (1, 1, 1)] for i in range(6)], np.int16)
    cells = np.indices(np.subtract(sides, 1), np.int16).reshape(3, -1).T[:, None, None]
    nodes = np.ravel_multi_index(tuple((cells + (corners ^ cells % 2)).reshape(-1, 3).T), sides)
    return np.indices(sides, float).reshape(3, -1).T, nodes.reshape(-1, 4)


def jittered(lattice: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Nodes off their lattice, but still in the box's faces. A rough face would shred a bisection that runs in it."""
    inside = (lattice > lattice.min(axis=0)) & (lattice < lattice.max(axis=0))
    return lattice + inside * rng.uniform(-0.15, 0.15, lattice.shape)


class Impact:
    """The plates lie below height 0 and the rod starts above it."""

    def __init__(self, scale: float = 1.0, seed: int = 0) -> None:
        width, depth, across, length = (max(3, round(nodes * scale)) for nodes in (68, 16, 9, 72))
        self.depth, self.radius, self.length = depth - 1, (across - 1) / 2, length - 1
        rng = np.random.default_rng(seed)
        self.tops = (0, -2.2 * self.depth)
        plate, plate_cells = tetrahedral_box(width, width, depth)
        plate -= [(width - 1) / 2, (width - 1) / 2, self.depth]
        rim = np.abs(plate[plate_cells, :2].mean(axis=1)).max(axis=1) > (width - 1) / 2 - 1
        rod, rod_cells = tetrahedral_box(across, across, length)
        rod = jittered(rod, rng)
        square = rod[:, :2] / self.radius - 1
        rod[:, :2] = self.radius * square * np.sqrt(1 - square[:, ::-1] ** 2 / 2)
        self.rest = np.vstack([*(jittered(plate, rng) + np.array([0, 0, top]) for top in self.tops), rod])
        self.plates = [slice(0, len(plate)), slice(len(plate), 2 * len(plate))]
        self.rod = slice(2 * len(plate), None)
        self.cells = np.vstack([plate_cells, plate_cells + len(plate), rod_cells + 2 * len(plate)])
        types = np.concatenate([*[np.where(rim, "rim", "plate")] * 2, np.full(len(rod_cells), "rod")])
        self.mesh = drama.Mesh(self.state(0).points, drama.Elements("tetra", self.cells, types))

    def states(self, count: int) -> Iterator[State]:
        return map(self.state, np.linspace(0, 1, count))

    def state(self, time: float) -> State:
        """From just before the first impact at time 0 until the nose is well through the second plate at time 1."""
        nose = 1 - time * 4.4 * self.depth
        points, failed = self.rest.copy(), np.zeros(len(self.rest), bool)
        for top, nodes in zip(self.tops, self.plates, strict=True):
            failed[nodes] = self._pierce(points[nodes], top, nose)
        worn = 0.2 * self.length * sum(np.clip((top - nose) / self.depth, 0, 1) for top in self.tops)
        failed[self.rod] = self._wear(points[self.rod], worn, nose)
        return State(points, ~failed[self.cells].any(axis=1))

    def _axis(self, heights: np.ndarray) -> np.ndarray:
        return np.outer(heights + self.depth, SLOPE)

    def _pierce(self, points: np.ndarray, top: float, nose: float) -> np.ndarray:
        """Dish the plate and push the crater's wall outwards, in place. Returns the nodes in the rod's way."""
        outwards = points[:, :2] - self._axis(points[:, 2])
        distance = np.linalg.norm(outwards, axis=1)
        dish = 0.35 * self.depth * np.clip((top - nose) / self.depth / 1.35, 0, 1)
        points[:, 2] -= dish * np.exp(-((distance / (4 * self.radius)) ** 2))
        passed = np.clip((points[:, 2] - nose) / self.radius + 0.5, 0, 1) * (nose < top)
        points[:, :2] += outwards * (0.5 * passed * np.exp(-distance / (2 * self.radius)))[:, None]
        return (distance < self.radius) & (points[:, 2] > nose)

    def _wear(self, points: np.ndarray, worn: float, nose: float) -> np.ndarray:
        """Mushroom the rod's nose and put it on its path, in place. Returns the nodes that have worn away."""
        behind = points[:, 2] - worn
        flare = 0.35 * min(1, worn / self.radius) * np.exp(-np.abs(behind) / self.radius)
        points[:, 2] = nose + behind
        points[:, :2] = points[:, :2] * (1 + flare[:, None]) + self._axis(points[:, 2])
        return behind < -0.5
