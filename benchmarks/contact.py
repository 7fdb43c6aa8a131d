"""One contact-friendly partition with a decision tree, against a mesh partition plus coordinate bisection.

Both follow a rod through two plates, and both rebalance the mesh whenever a phase passes the tolerance.
"""

import argparse
import json
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from projectile import CONTACT_TYPES, Impact
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

import drama_py as drama
from drama_py import contact

TOLERANCE = 0.03


class Scene(NamedTuple):
    """One state of the impact."""

    surface: contact.Surface
    points: np.ndarray
    nodes: np.ndarray  # those that have not eroded
    graph: csr_array  # between those
    low: np.ndarray  # the segments' boxes, grown by the margin
    high: np.ndarray


def scene_of(mesh: drama.Mesh, points: np.ndarray, alive: np.ndarray, margin: float) -> Scene:
    surface = contact.find_surface(mesh, CONTACT_TYPES, alive=alive)
    graph = drama.nodal_graph(drama.Mesh(points, mesh.blocks[0].take(alive)))
    nodes, corners = np.flatnonzero(np.diff(graph.indptr)), points[surface.segments]
    return Scene(
        surface, points, nodes, graph[nodes][:, nodes], corners.min(axis=1) - margin, corners.max(axis=1) + margin
    )


def imbalance(owners: np.ndarray, parts: int) -> float:
    return float(np.bincount(owners).max() * parts / len(owners))


def mesh_communication(scene: Scene, owners: np.ndarray) -> int:
    """Each node counts once for every other part that owns one of its neighbours."""
    owners, graph = owners[scene.nodes], scene.graph.tocoo()
    cut = owners[graph.row] != owners[graph.col]
    return len(np.unique(graph.row[cut].astype(np.int64) << 32 | owners[graph.col[cut]]))


def search_measures(scene: Scene, owners: np.ndarray) -> dict[str, float]:
    """How many segments leave the part that has most of their corners, under each way of choosing them."""
    points, parts = scene.points[scene.surface.nodes], owners[scene.surface.nodes]
    homes = np.sort(owners[scene.surface.segments[:, :3]], axis=1)[:, 1]
    tree = contact.build_tree(points, parts)
    reach, by_boxes = tree.reach(scene.low, scene.high), 0
    for part in np.unique(parts):
        own = points[parts == part]
        overlaps = ((scene.low <= own.max(axis=0)) & (scene.high >= own.min(axis=0))).all(axis=1)
        by_boxes += np.count_nonzero(overlaps & (homes != part))
    held = contact.build_tree(points, np.arange(len(points))).reach(scene.low, scene.high)
    away = parts[held.parts] != homes[held.boxes]
    return {
        "tree nodes": len(tree),
        "remote": np.count_nonzero(reach.parts != homes[reach.boxes]),
        "by boxes": by_boxes,
        "needed": len(np.unique(held.boxes[away].astype(np.int64) << 32 | parts[held.parts[away]])),
    }


class OnePartition:
    """The contact-friendly partition. Every state gets a new tree, and a rebalance too if it is needed and allowed."""

    def __init__(self, start: drama.Partition, rebalance: bool) -> None:
        self.partition, self.rebalance = start, rebalance

    def imbalances(self, scene: Scene) -> list[float]:
        return [imbalance(self.partition.nodes[n], self.partition.parts) for n in (scene.nodes, scene.surface.nodes)]

    def measure(self, scene: Scene) -> dict[str, float]:
        old = self.partition
        if self.rebalance and max(self.imbalances(scene)) > 1 + TOLERANCE:
            self.partition = contact.friendly_partition(scene.surface, old.parts, scene.points, current=old)
        owners = self.partition.nodes
        return {
            "mesh": mesh_communication(scene, owners),
            "transfer": 0,
            "update": np.count_nonzero(owners != old.nodes),
            **search_measures(scene, owners),
            **dict(zip(("nodes", "contact"), self.imbalances(scene), strict=True)),
        }


class TwoPartitions:
    """A partition of the nodal graph for the mesh alone, and an incremental bisection of the contact nodes."""

    def __init__(self, scene: Scene, parts: int) -> None:
        self.parts, self.searchers = parts, None
        self.owners = np.zeros(len(scene.points), np.int32)
        self.owners[scene.nodes] = drama.partition_graph(scene.graph, parts, tolerance=TOLERANCE)

    def measure(self, scene: Scene) -> dict[str, float]:
        old, touching = self.owners[scene.nodes], scene.surface.nodes
        if imbalance(old, self.parts) > 1 + TOLERANCE:
            self.owners[scene.nodes] = drama.partition_graph(scene.graph, self.parts, current=old, tolerance=TOLERANCE)
        previous = None if self.searchers is None else self.searchers[touching]
        second = contact.second_partition(scene.points[touching], self.owners[touching], self.parts, previous=previous)
        self.searchers = np.full(len(scene.points), -1)
        self.searchers[touching] = second.owners
        return {
            "mesh": mesh_communication(scene, self.owners),
            "transfer": second.transferred,
            "update": second.moved + np.count_nonzero(self.owners[scene.nodes] != old),
            **search_measures(scene, self.searchers),
            "nodes": imbalance(self.owners[scene.nodes], self.parts),
            "contact": imbalance(second.owners, self.parts),
        }


def summary(states: list[dict[str, float]]) -> dict[str, float]:
    """The means over the states, but the worst of the imbalances."""
    worst = ("nodes", "contact")
    figures = {name: float((np.max if name in worst else np.mean)([s[name] for s in states])) for name in states[0]}
    return {"communication": figures["mesh"] + 2 * figures["transfer"], **figures}  # A transfer goes there and back.


def best_seconds(*jobs: Callable[[], object]) -> np.ndarray:
    """The jobs take turns, so that a busy machine slows them alike."""
    seconds = np.empty((9, len(jobs)))
    for turn, job in np.ndindex(seconds.shape):
        start = time.perf_counter()
        jobs[job]()
        seconds[turn, job] = time.perf_counter() - start
    return seconds.min(axis=0)


def tree_time(scene: Scene, partition: drama.Partition) -> float:
    """The time to build the tree and ask it about every segment, over cKDTree's to build and query its own points."""
    points, owners = scene.points[scene.surface.nodes], partition.nodes[scene.surface.nodes]
    ours, theirs, pairs = best_seconds(
        lambda: contact.build_tree(points, owners).reach(scene.low, scene.high),
        lambda: cKDTree(points).query(points),
        lambda: contact.find_pairs(scene.surface, 0.25, scene.points),
    )
    print(
        f"{partition.parts} parts, {len(points)} contact nodes, {len(scene.low)} segments: "
        f"tree {1e3 * ours:.1f} ms, cKDTree {1e3 * theirs:.1f} ms, find_pairs {1e3 * pairs:.1f} ms"
    )
    return float(ours / theirs)


def print_table(rows: dict[tuple[int, str], dict[str, float]]) -> None:
    columns = list(next(iter(rows.values())))
    print(f"\nparts  {'approach':<22}" + "".join(f"{name:>{len(name) + 3}}" for name in columns))
    for (parts, approach), row in rows.items():
        cells = (f"{row[name]:{len(name) + 3}.{3 if name in ('nodes', 'contact') else 0}f}" for name in columns)
        print(f"{parts:5}  {approach:<22}" + "".join(cells))


def headline(rows: dict[tuple[int, str], dict[str, float]], counts: list[int]) -> dict[str, float]:
    """Each figure is that of the worse part count."""
    pairs = [(rows[parts, "one, rebalanced"], rows[parts, "two partitions"]) for parts in counts]
    everything = ("communication", "remote", "update")
    return {
        "communication": max(ours["communication"] / other["communication"] for ours, other in pairs),
        "all_traffic": max(sum(map(ours.get, everything)) / sum(map(other.get, everything)) for ours, other in pairs),
        "remote": max(ours["remote"] / ours["by boxes"] for ours, _ in pairs),
        "remote_needed": max(ours["needed"] / ours["by boxes"] for ours, _ in pairs),
        "imbalance": max(max(ours["nodes"], ours["contact"]) for ours, _ in pairs),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", type=int, nargs="+", default=[25, 100])
    parser.add_argument("--states", type=int, default=20)
    parser.add_argument("--scale", type=float, default=1.0, help="of the mesh's resolution along each axis")
    parser.add_argument("--margin", type=float, default=0.25, help="round each segment's box, in cells")
    options = parser.parse_args()
    impact = Impact(options.scale)
    print(f"{impact.mesh.node_count} nodes, {impact.mesh.element_count} tetrahedra, {options.states} states")
    approaches: dict[tuple[int, str], OnePartition | TwoPartitions] = {}
    measured: dict[tuple[int, str], list[dict[str, float]]] = {}
    for state in impact.states(options.states):
        scene = scene_of(impact.mesh, *state, options.margin)
        for parts in () if approaches else options.parts:
            start = contact.friendly_partition(scene.surface, parts, scene.points)
            approaches[parts, "one, rebalanced"] = OnePartition(start, rebalance=True)
            approaches[parts, "one, new trees only"] = OnePartition(start, rebalance=False)
            approaches[parts, "two partitions"] = TwoPartitions(scene, parts)
        for key, approach in approaches.items():
            measured.setdefault(key, []).append(approach.measure(scene))
    slowest = max(tree_time(scene, approaches[parts, "one, rebalanced"].partition) for parts in options.parts)
    rows = {key: summary(states) for key, states in measured.items()}
    print_table(rows)
    figures = headline(rows, options.parts) | {"tree_time": slowest}
    print(json.dumps({name: round(value, 4) for name, value in figures.items()}))


if __name__ == "__main__":
    main()
