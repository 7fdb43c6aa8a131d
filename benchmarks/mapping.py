"""The four mapping strategies on a chain, a grid and a cluster, beside Scotch's mapping of the dual graph.

The distance-weighted cut is the sum over the cut edges of the dual graph of the hops, or of 1 within a node
and 10 between nodes. Scotch runs with its default and its quality strategy, and the lower cut counts.
"""

import argparse
import json
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from peer_tools import scotch
from series import tetrahedral_box

import drama_py as drama
from costmodel.plaintext import table
from drama_py.mesh.box_beam import crushed_box_beam

STRATEGIES = ("unmapped", "postmapped", "premapped", "mapped")
BANDWIDTH, FAR, TOLERANCE = 1e9, 10, 0.03


class Target(NamedTuple):
    machine: drama.Machine
    by_scotch: Callable[[sp.csr_array, int], tuple[np.ndarray, float]]


def grid(*shape: int) -> Target:
    machine = drama.Machine.grid(shape, bandwidth=BANDWIDTH)
    return Target(machine, lambda graph, flags: scotch.map_onto_grid(graph, shape, TOLERANCE, flags))


def cluster(nodes: int, cores: int) -> Target:
    machine = drama.Machine.cluster(nodes, cores, bandwidth=(BANDWIDTH, BANDWIDTH / FAR))
    return Target(machine, lambda graph, flags: scotch.map_onto_cluster(graph, nodes, cores, FAR, TOLERANCE, flags))


TARGETS = {"chain 8": grid(8), "grid 4x4": grid(4, 4), "cluster 4x16": cluster(4, 16)}


def plate(count: int) -> drama.Mesh:
    """Irregular triangles on a plate with two holes."""
    from scipy.spatial import Delaunay

    side = round((count / 3) ** 0.5)
    points = np.indices((side * 3 // 2, side)).reshape(2, -1).T / side
    points += np.random.default_rng(0).uniform(-0.4, 0.4, points.shape) / side
    triangles = Delaunay(points).simplices
    centres, widths = points[triangles].mean(axis=1), np.ptp(points[triangles], axis=1).max(axis=1)
    holes = (np.linalg.norm(centres - [0.4, 0.6], axis=1) < 0.2) | (np.linalg.norm(centres - [1.1, 0.3], axis=1) < 0.12)
    used, triangles = np.unique(triangles[~holes & (widths < 3 / side)], return_inverse=True)
    return drama.Mesh(points[used], [drama.Elements("triangle", triangles.reshape(-1, 3))])


def box(count: int, *proportions: int) -> drama.Mesh:
    cells = np.multiply(proportions, (count / 6 / np.prod(proportions)) ** (1 / 3))
    points, tetra = tetrahedral_box(*np.maximum(cells.round().astype(int), 1))
    return drama.Mesh(points, [drama.Elements("tetra", tetra)])


def beam(count: int) -> drama.Mesh:
    around = round((count / 3) ** 0.5)
    whole = next(crushed_box_beam(around, 3 * around, 1))
    return drama.Mesh(whole.points, whole.blocks[:1])


MESHES = {"plate": plate, "beam": beam, "block": lambda n: box(n, 4, 3, 2), "long box": lambda n: box(n, 12, 1, 1)}


def judged(mesh: drama.Mesh, dual: sp.coo_array, costs: drama.CostModel, found: drama.Partition) -> dict[str, float]:
    ones, others = found.elements[dual.row], found.elements[dual.col]
    distances = BANDWIDTH / costs.link(ones, others)[1][ones != others]
    report = drama.evaluate(mesh, costs, found)
    sent = report.traffic[0]
    return {
        "weighted": distances.sum() / 2,
        "cut": len(distances) / 2,
        "furthest": (BANDWIDTH / costs.link(sent.senders, sent.receivers)[1]).max(),
        "imbalance": report.real_imbalance,
        "lost": report.cost / report.ideal - 1,
    }


def compare(mesh: drama.Mesh, target: Target, seeds: int, effort: str) -> dict[str, dict[str, float]]:
    """The figures of each strategy, as means over the seeds, and those of Scotch."""
    graph, parts = drama.dual_graph(mesh), target.machine.parts
    costs = drama.CostModel.uniform(mesh.element_labels.names, ["node"]).replace(machine=target.machine)
    dual, rows = graph.tocoo(), {}
    for strategy in STRATEGIES:
        runs = []
        for seed in range(seeds):
            began = time.perf_counter()
            found = drama.partition(mesh, costs, parts, mapping=strategy, effort=effort, seed=seed)
            runs.append({"seconds": time.perf_counter() - began} | judged(mesh, dual, costs, found))
        rows[strategy] = {key: float(np.mean([run[key] for run in runs])) for key in runs[0]}
    if not scotch.MISSING:
        runs = [
            {"seconds": seconds} | judged(mesh, dual, costs, drama.Partition(owners, None, parts))
            for owners, seconds in (target.by_scotch(graph, flags) for flags in (scotch.DEFAULT, scotch.QUALITY))
        ]
        rows["Scotch"] = min(runs, key=lambda run: run["weighted"])
    return rows


def headline(results: dict[tuple[str, str], dict[str, dict[str, float]]]) -> dict[str, object]:
    """For each machine, the geometric mean and the worst of the mapped strategy's figures over the others'."""
    figures: dict[str, object] = {}
    for name in TARGETS:
        cases, ratios = [rows for (_, target), rows in results.items() if target == name], {}
        for other in {"unmapped", "Scotch"} & cases[0].keys():
            for key in ("weighted", "lost"):
                each = [rows["mapped"][key] / rows[other][key] for rows in cases]
                ratios[f"{key}_over_{other.lower()}"] = round(float(np.exp(np.log(each).mean())), 3)
                ratios[f"worst_{key}_over_{other.lower()}"] = round(max(each), 3)
        figures[name] = dict(sorted(ratios.items()))
    if ("long box", "chain 8") in results:
        figures["long_box_on_chain_furthest_hops"] = results["long box", "chain 8"]["mapped"]["furthest"]
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--elements", type=int, default=60_000, help="about how many each generated mesh has")
    parser.add_argument("--mesh", help="a mesh file of your own, in place of the generated ones")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--effort", default="default")
    given = parser.parse_args()
    if scotch.MISSING:
        print(f"Skipping Scotch: {scotch.MISSING}")
    meshes = {"own": drama.read(given.mesh)} if given.mesh else {n: make(given.elements) for n, make in MESHES.items()}
    compare(beam(3000), TARGETS["grid 4x4"], 1, given.effort)  # Compile outside the timings.
    results = {
        (name, machine): compare(mesh, target, given.seeds, given.effort)
        for machine, target in TARGETS.items()
        for name, mesh in meshes.items()
    }
    forms = {"weighted": ".0f", "cut": ".0f", "furthest": ".1f", "imbalance": ".3f", "lost": ".2%", "seconds": ".2f"}
    lines = [["machine", "mesh", "strategy", "weighted cut", "cut", "furthest", "imbalance", "time lost", "seconds"]]
    for (name, machine), rows in results.items():
        lines += [[machine, name, by, *(format(row[k], form) for k, form in forms.items())] for by, row in rows.items()]
    print(table(lines, left=(0, 1, 2)))
    print(json.dumps(headline(results)))


if __name__ == "__main__":
    main()
