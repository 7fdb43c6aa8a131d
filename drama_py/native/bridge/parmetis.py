"""Three of ParMETIS's calls, answered by the distributed `partition_graph`. Each is collective."""

import ctypes
from typing import Any

import numpy as np
import scipy.sparse as sp

from drama_py.exchange.team import team_of
from drama_py.mesh.checks import INT64, integers
from drama_py.native.bridge import csr, host_mpi
from drama_py.native.bridge.arrays import CArray
from drama_py.native.bridge.graphs import partition_rows
from drama_py.native.bridge.pointers import Pointers

ENDING = "options edgecut part comm"
GRAPH = f"vtxdist xadj adjncy vwgt adjwgt wgtflag numflag ncon nparts tpwgts ubvec {ENDING}"
ADAPTIVE = f"vtxdist xadj adjncy vwgt vsize adjwgt wgtflag numflag ncon nparts tpwgts ubvec itr {ENDING}"
MESH = f"elmdist eptr eind elmwgt wgtflag numflag ncon ncommonnodes nparts tpwgts ubvec {ENDING}"

EDGES_WEIGHTED, VERTICES_WEIGHTED = 1, 2  # bits of wgtflag
UNCOUPLED = 2  # in options[3]: the current parts are in `part`, and are not the ranks
DEFAULT_TOLERANCE = 0.05


class _Call:
    """What the three calls share. Making one is collective."""

    def __init__(self, call: Pointers, from_fortran: int, distribution: str, weights: str) -> None:
        self.pointers, address = call, call.address("comm")
        by_handle = from_fortran and address
        self.comm = (
            host_mpi.from_fortran(ctypes.c_int.from_address(address).value)
            if by_handle
            else host_mpi.from_pointer(address)
        )
        self.team = team = team_of(self.comm)
        with team.agreeing():
            self.base, self.parts = call.number("numflag", 0, 1), call.number("nparts", 1)
            self.weighted, constraints = call.number("wgtflag", 0, 3), max(call.number("ncon", 0), 1)
            firsts = call.indices(distribution, team.size + 1).astype(np.int64)
            if (np.diff(firsts) < 0).any():
                raise ValueError(f"{distribution} must not fall")
            self.count, self.total = int(firsts[team.rank + 1] - firsts[team.rank]), int(firsts[-1] - firsts[0])
            self.keywords: dict[str, Any] = call.balance(self.parts, constraints, DEFAULT_TOLERANCE)
            if self.weighted & VERTICES_WEIGHTED:
                given = integers(call.indices(weights, self.count * constraints), weights, 0)
                self.keywords["weights"] = given.reshape(self.count, constraints)
            elif constraints > 1:
                self.keywords["weights"] = np.ones((self.count, constraints))
            self.custom = bool(call.address("options") and call.indices("options", 1)[0])
            self.keywords["seed"] = int(call.indices("options", 3)[2]) if self.custom else 0
            self.owners, self._cut = call.indices("part", self.count), call.indices("edgecut", 1)
        team.require_same(**{distribution: firsts.tolist()}, numflag=self.base, wgtflag=self.weighted, ncon=constraints)
        self.keywords["seed"] = int(team.broadcast(self.keywords["seed"]))  # Callers are known to seed by rank.

    def graph(self) -> sp.csr_array:
        with self.team.agreeing():
            starts, neighbours = self.pointers.rows(("xadj", "adjncy"), self.count, self.base, self.total)
            edges = np.ones(len(neighbours), np.int32)
            if self.weighted & EDGES_WEIGHTED:
                edges = integers(self.pointers.indices("adjwgt", len(neighbours)), "adjwgt", 0)
        return sp.csr_array((edges, neighbours, starts), shape=(self.count, self.total))

    def partition(self, graph: sp.csr_array, current: np.ndarray | None = None) -> tuple[np.ndarray, int]:
        owners = partition_rows(graph, self.parts, self.comm, current=current, **self.keywords)
        return owners, csr.cut_of(self.team, graph, owners)

    def is_balanced(self, owners: np.ndarray) -> bool:
        weights = self.keywords.get("weights", np.ones((self.count, 1)))
        loads = self.team.sum(np.column_stack([np.bincount(owners, column, self.parts) for column in weights.T]))
        shares = np.reshape(self.keywords.get("shares", np.ones(self.parts)), (self.parts, -1))
        ceilings = shares / shares.sum(axis=0) * loads.sum(axis=0) * np.add(self.keywords["tolerance"], 1)
        return bool((loads <= ceilings).all())

    def answer(self, owners: np.ndarray, cut: int) -> None:
        self.owners[:], self._cut[0] = owners + self.base, min(cut, np.iinfo(self._cut.dtype).max)


def graph_kway(layout: CArray, addresses: CArray, from_fortran: int) -> None:
    call = _Call(Pointers(GRAPH, layout, addresses), from_fortran, "vtxdist", "vwgt")
    call.answer(*call.partition(call.graph()))


def repartition(layout: CArray, addresses: CArray, from_fortran: int) -> None:
    pointers = Pointers(ADAPTIVE, layout, addresses)
    call = _Call(pointers, from_fortran, "vtxdist", "vwgt")
    graph, team = call.graph(), call.team
    with team.agreeing():
        current = np.full(call.count, team.rank, np.int32)
        if call.parts != team.size or (call.custom and pointers.indices("options", 4)[3] == UNCOUPLED):
            # A vertex of a part that is no more starts in one of those that remain.
            current = (integers(call.owners, "part", call.base) - call.base) % call.parts
        sizes, cut_to_migration = pointers.weights("vsize", call.count), float(pointers.reals("itr", 1)[0])
    team.require_same(itr=cut_to_migration)
    owners, cut = call.partition(graph, current)
    if call.is_balanced(current):  # Then a smaller cut must pay for what moves.
        moved = team.sum(int(np.sum((owners != current) * (1 if sizes is None else sizes))))
        kept = csr.cut_of(team, graph, current)
        if cut_to_migration * (kept - cut) <= moved:
            owners, cut = current, kept
    call.answer(owners, cut)


def mesh_kway(layout: CArray, addresses: CArray, from_fortran: int) -> None:
    pointers = Pointers(MESH, layout, addresses)
    call = _Call(pointers, from_fortran, "elmdist", "elmwgt")
    with call.team.agreeing():
        starts, nodes = pointers.rows(("eptr", "eind"), call.count, call.base, INT64.max - 1)
        common = pointers.number("ncommonnodes", 0)
    call.team.require_same(ncommonnodes=common)
    call.answer(*call.partition(csr.distributed_dual(call.team, starts, nodes, common)))
