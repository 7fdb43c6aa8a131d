"""Bring a plain graph's partition under its ceilings, which annealing only treats as soft."""

import numpy as np

from drama_py.engine.finishing.market import Offers
from drama_py.engine.finishing.offers import offer_vertices
from drama_py.engine.refinement.annealing import wake
from drama_py.engine.refinement.loads import Loads
from drama_py.engine.refinement.refiner import Refiner


class GraphFinisher:
    """A refiner of a whole graph as a trader on the market."""

    def __init__(self, refiner: Refiner) -> None:
        self.refiner, self.graph = refiner, refiner.level.graph
        self.goal, self.prices, self.grain, self.team = refiner.goal, refiner.prices, refiner.grain, refiner.level.team
        self.owners = refiner.owners
        self.vertices = self.graph.work, self.graph.state, self.graph.fixed

    def measure(self) -> Loads:
        return self.refiner.measure()

    def offer(self, offers: Offers, roaming: np.ndarray, seed: int) -> None:
        marked = np.zeros(len(self.owners), bool)
        marked[roaming] = True
        offer_vertices(self.graph, self.prices, self.refiner.walk, offers, marked, seed)

    def move(self, vertices: np.ndarray, targets: np.ndarray, open_ended: np.ndarray) -> None:
        self.owners[vertices] = targets
        wake(self.refiner.walk, np.arange(len(self.owners), dtype=np.int32))

    def restore(self, owners: np.ndarray) -> None:
        self.move(np.arange(len(owners)), owners, owners)
