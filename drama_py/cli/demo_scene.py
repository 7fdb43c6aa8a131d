"""The load of `drama demo`: a box beam folds up, and a zone of yielding shells travels ahead of the contact."""

from typing import NamedTuple

import numpy as np

from costmodel import CostModel, Phase, Report
from drama_py.mesh.box_beam import CRUSHED, crushed_box_beam
from drama_py.mesh.elements import Elements
from drama_py.mesh.mesh import Mesh

AROUND, ALONG = 96, 288  # shells
STAGES, MOVES = 6, 4  # The load moves so many times in each stage.
YIELDING = 0.06  # the share of the length on each side of the front
YIELDING_WEIGHT, PAIR_WEIGHT = 3, 5  # in elastic shells
REBALANCE_STEPS = 25  # what a rebalance takes beside its migration, in perfectly balanced steps
COSTS = CostModel(
    [Phase("fe", {"shell": 1000}, element_node={("shell", "node"): 48}), Phase("contact", {"shell": 1000})]
)


class State(NamedTuple):
    """What a solver knows of each shell at one time."""

    yielding: np.ndarray
    pairs: np.ndarray  # the contact pairs that it computes

    def take(self, rows: np.ndarray | None) -> "State":
        return State(self.yielding[rows], self.pairs[rows])

    def weigh(self, mesh: Mesh) -> Mesh:
        """The mesh, or a piece of it, with the true costs of its shells."""
        weights = {"fe": np.where(self.yielding, YIELDING_WEIGHT, 1), "contact": PAIR_WEIGHT * self.pairs}
        shells = Elements("quad", mesh.blocks[0].nodes, "shell", ids=mesh.element_ids, weights=weights)
        return Mesh(mesh.points, [shells], node_ids=mesh.node_ids, node_owners=mesh.node_owners)


def crash() -> tuple[Mesh, list[State]]:
    """The beam before impact, and its states up to the end of the last stage."""
    meshes = list(crushed_box_beam(AROUND, ALONG, states=STAGES * MOVES + 1))
    rings, states = np.arange(ALONG).repeat(AROUND), []
    for mesh, front in zip(meshes, np.linspace(0, CRUSHED * ALONG, len(meshes)), strict=True):
        # A shell has the index of its first node, and computes that node's pair.
        pairs = np.bincount(mesh.blocks[1].nodes[:, 0], minlength=len(rings))
        states.append(State(np.abs(rings - front) < YIELDING * ALONG, pairs))
    return Mesh(meshes[0].points, meshes[0].blocks[:1]), states


def rebalance_seconds(after: Report, migration_time: float) -> float:
    return REBALANCE_STEPS * after.ideal + migration_time
