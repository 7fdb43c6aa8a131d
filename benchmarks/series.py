"""Generated series of meshes whose load changes, and the time that a method loses over one."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import drama_py as drama
from drama_py.mesh.box_beam import crash_costs, crushed_box_beam

# name: (bytes a second, time steps until the next rebalance)
REGIMES = {"fast-net": (1e9, 1000), "slow-net": (5e7, 1000), "frequent": (1e9, 10)}
HALO_BYTES = 48


class Series(NamedTuple):
    """States in which the real elements and the nodes stay the same, and their costs at a given bandwidth."""

    states: Callable[[], Iterator[drama.Mesh]]
    costs: Callable[[float], drama.CostModel]


def tetrahedral_box(*cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and tetrahedra of a box of unit cubes, each cut into six."""
    numbers = np.arange(np.prod(np.add(cells, 1)), dtype=np.int32).reshape(np.add(cells, 1))
    strides = np.array(numbers.strides) // numbers.itemsize
    paths = np.array([np.cumsum([0, *strides[list(axes)]]) for axes in itertools.permutations(range(3))], np.int32)
    tetra = numbers[:-1, :-1, :-1].reshape(-1, 1, 1) + paths
    return np.indices(numbers.shape, dtype=float).reshape(3, -1).T, tetra.reshape(-1, 4)


def _costs(ops: dict[str, dict[int, float]]) -> Callable[[float], drama.CostModel]:
    phases = [
        drama.Phase(name, element_ops=prices, element_node={(kind, "node"): HALO_BYTES for kind in prices})
        for name, prices in ops.items()
    ]
    return lambda bandwidth: drama.CostModel(phases, bandwidth=bandwidth)


def crash(around: int = 128, along: int = 384, states: int = 7) -> Series:
    """Shells with contact pairs at one end, which follow their node: two phases."""
    return Series(lambda: crushed_box_beam(around, along, states, follows=0), crash_costs)


def casting(cells: tuple[int, int, int] = (56, 40, 16), states: int = 7) -> Series:
    """A front of liquid (0), mushy (1) and solid (2) metal crosses a slab from one corner: three phases."""

    def meshes() -> Iterator[drama.Mesh]:
        points, tetra = tetrahedral_box(*cells)
        depth = np.linalg.norm(points[tetra].mean(axis=1), axis=1)
        for solid in np.linspace(0.2, 0.56, states):
            kinds = 2 - np.digitize(depth, np.quantile(depth, [solid, solid + 0.12]))
            yield drama.Mesh(points, [drama.Elements("tetra", tetra, type=kinds)])

    ops = {"heat": {0: 300, 1: 900, 2: 300}, "flow": {0: 1500, 1: 1500}, "stress": {1: 500, 2: 2000}}
    return Series(meshes, _costs(ops))


def forming(cells: tuple[int, int, int] = (56, 40, 16), states: int = 7, turns: float = 0.25) -> Series:
    """A plastic zone (1), four times as dear, travels in a circle over a slab: one phase."""

    def meshes() -> Iterator[drama.Mesh]:
        points, tetra = tetrahedral_box(*cells)
        centres = (points[:, :2] / cells[:2] - 0.5)[tetra].mean(axis=1)
        for angle in np.linspace(0, 2 * np.pi * turns, states):
            plastic = np.linalg.norm(centres - [0.3 * np.cos(angle), 0.3 * np.sin(angle)], axis=1) < 0.2
            yield drama.Mesh(points, [drama.Elements("tetra", tetra, type=plastic)])

    return Series(meshes, _costs({"stress": {0: 1000, 1: 4000}}))


SERIES = {"crash": crash, "casting": casting, "forming": forming}


def adaptive(side: int = 112, states: int = 10) -> Iterator[tuple[drama.Mesh, np.ndarray | None]]:
    """A square with two slots, refined towards their tips by about 28% a state. Yields each with its parents."""
    numbers = np.arange((side + 1) ** 2).reshape(side + 1, side + 1)
    points = np.indices(numbers.shape, dtype=float).reshape(2, -1).T / side
    corners = np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], axis=-1).reshape(-1, 4)
    triangles, parents = corners[:, [2, 0, 1, 0, 2, 3]].reshape(-1, 3), None
    x, y = points[triangles].mean(axis=1).T
    triangles = triangles[~(((abs(y - 0.3) < 0.02) & (x < 0.6)) | ((abs(y - 0.72) < 0.02) & (x > 0.35)))]
    used, triangles = np.unique(triangles, return_inverse=True)
    points, triangles = points[used], triangles.reshape(-1, 3)
    for _ in range(states):
        yield drama.Mesh(points, [drama.Elements("triangle", triangles)]), parents
        places = points[triangles]
        reach = np.linalg.norm(places.mean(axis=1)[:, np.newaxis] - [[0.6, 0.3], [0.35, 0.72]], axis=2).min(axis=1)
        errors = np.linalg.norm(places[:, 0] - places[:, 1], axis=1) ** 2 / (reach + 0.02)
        points, triangles, parents = _bisected(points, triangles, errors > np.quantile(errors, 0.73))


def _bisected(points: np.ndarray, triangles: np.ndarray, marked: np.ndarray) -> tuple[np.ndarray, ...]:
    """Newest-vertex bisection, in which a triangle is split across its first side. Also returns the parents."""
    sides = np.sort(triangles[:, [0, 1, 2, 0, 1, 2]].reshape(-1, 2), axis=1)
    keys, edges = np.unique(sides[:, 0] * len(points) + sides[:, 1], return_inverse=True)
    edges, split = edges.reshape(-1, 3), np.zeros(len(keys), bool)
    while not split[edges[marked, 0]].all():  # No node may be left hanging.
        split[edges[marked, 0]] = True
        marked = split[edges].any(axis=1)
    middles = np.where(split, len(points) + np.cumsum(split) - 1, -1)[edges]
    points = np.vstack([points, points[np.column_stack(np.divmod(keys[split], len(points)))].mean(axis=1)])
    parents = np.arange(len(triangles))
    for _ in range(2):
        (one, other, apex), middle, none = triangles.T, middles[:, 0], np.full(len(triangles), -1)
        halved = (middle >= 0)[:, np.newaxis]
        first = np.where(halved, np.c_[apex, one, middle, middles[:, 1], none, none], np.c_[triangles, middles])
        second = np.c_[other, apex, middle, middles[:, 2], none, none]
        kept = np.c_[np.ones_like(halved), halved].ravel()
        triangles, middles = np.hsplit(np.hstack([first, second]).reshape(-1, 6)[kept], 2)
        parents = np.repeat(parents, 2)[kept]
    return points, triangles, parents


def carried(mesh: drama.Mesh, previous: drama.Partition) -> drama.Partition:
    """The owners that a state starts with: as before, with each new contact pair where its first node is."""
    real = sum(len(block) for block in mesh.blocks if not block.virtual)
    pairs = [previous.nodes[block.nodes[:, 0]] for block in mesh.blocks if block.virtual]
    return drama.Partition(np.concatenate([previous.elements[:real], *pairs]), previous.nodes, previous.parts)


def time_lost(reports: list[drama.Report], migration_times: list[float], steps: int) -> float:
    """Modelled run time above the ideal, from imbalance, halo and migration together, as a share of the ideal."""
    run = steps * sum(report.cost for report in reports) + sum(migration_times)
    return run / (steps * sum(report.ideal for report in reports)) - 1
