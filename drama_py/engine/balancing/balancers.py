"""Bring a plain graph's partition under its ceilings, which annealing only treats as soft."""

import numpy as np

from drama_py.engine.balancing.candidates import list_vertex_moves
from drama_py.engine.balancing.selection import Candidates
from drama_py.engine.refinement.graph.annealing import wake
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.structures.loads import Loads


class GraphBalancer:
    """A refiner of a whole graph as a balancer on the selection."""

    def __init__(self, refiner: GraphRefiner) -> None:
        self.refiner, self.graph = refiner, refiner.level.graph
        self.goal, self.objective, self.unit_weight, self.team = (
            refiner.goal,
            refiner.objective,
            refiner.unit_weight,
            refiner.level.team,
        )
        self.owners = refiner.owners
        self.vertices = self.graph.work, self.graph.state, self.graph.fixed

    def measure(self) -> Loads:
        return self.refiner.measure()

    def offer(self, candidates: Candidates, roaming: np.ndarray, seed: int) -> None:
        marked = np.zeros(len(self.owners), bool)
        marked[roaming] = True
        list_vertex_moves(self.graph, self.objective, self.refiner.boundary, candidates, marked, seed)

    def move(self, vertices: np.ndarray, targets: np.ndarray, open_ended: np.ndarray) -> None:
        self.owners[vertices] = targets
        wake(self.refiner.boundary, np.arange(len(self.owners), dtype=np.int32))

    def restore(self, owners: np.ndarray) -> None:
        self.move(np.arange(len(owners)), owners, owners)
