"""`Forecast`: a short memory of how the load has changed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from costmodel import CostModel
from drama_py.balance.forecast.given import find_ids
from drama_py.balance.model.problem import checked_costs, costs_or_uniform, layout_of
from drama_py.balance.model.weights import blocks_with_rows, check_priced, work_of
from drama_py.balance.settings import is_number
from drama_py.compiled.jit import lean_kernel
from drama_py.distributed.layout import Layout
from drama_py.exchange.team import Team, collective, team_of
from drama_py.mesh.mesh import Mesh
from drama_py.migration.move import Migration

ARRAYS_VERSION = 1
MOST_SNAPSHOTS = 5
OLDEST = 2.0  # times the steps of the last rebalance; an older snapshot is the first to go


class Snapshot(NamedTuple):
    step: float
    load: np.ndarray  # float32 (nodes, phases): the operations at each node, with an equal share of its elements'


class Memory(NamedTuple):
    """Loads are kept by node, because nodes outlive contact pairs and eroded elements."""

    phases: tuple[str, ...]
    node_ids: np.ndarray | None
    volume: np.ndarray  # float32, by node: the most real elements, in the same shares, that it has had
    snapshots: tuple[Snapshot, ...]  # oldest first

    def table(self) -> np.ndarray:
        return np.column_stack([self.volume, *(snapshot.load for snapshot in self.snapshots)])

    def with_table(self, table: np.ndarray, node_ids: np.ndarray | None) -> "Memory":
        loads = np.hsplit(table[:, 1:], len(self.snapshots))
        snapshots = (old._replace(load=load.copy()) for old, load in zip(self.snapshots, loads, strict=True))
        return Memory(self.phases, node_ids, table[:, 0].copy(), tuple(snapshots))


class Forecast:
    """Learns where the load is going from its own history. Give it to `rebalance` or `partition` as `forecast=`.

    It keeps at most five states of the load, each of four bytes per node and phase. Until it has observed two, it
    predicts no change. `to_arrays` gives the states for a restart file.

    Attributes:
        trust: set by a rebalance, for each phase whose load has changed. It says how well the last change would have
            been predicted, from 0 (the forecast is not used) to 1. It is None if there were too few states to tell.
    """

    def __init__(self) -> None:
        self.trust: dict[str, float | None] = {}
        self._memory: Memory | None = None
        self._horizon = np.inf

    def __repr__(self) -> str:
        return f"Forecast(steps={[snapshot.step for snapshot in self._memory.snapshots] if self._memory else []})"

    @collective
    def observe(
        self, mesh: Mesh, costs: CostModel | None = None, step: float | None = None, *, comm: Any = None
    ) -> None:
        """Remember the load at a time step. With `comm` it is collective, and takes this rank's piece, even if empty.

        If the mesh has new nodes, as after refinement, or the costs have other phases, the earlier states are dropped.
        So are any states from this step or later, as when a solver goes back to a checkpoint.

        Raises:
            ValueError: on every rank, if `step` is missing or the costs leave out one of the mesh's element types.
        """
        team = team_of(comm)
        with team.agreeing() as same:
            if step is None or not is_number(step):
                raise ValueError(f"step is {step!r}; it must be the number of the time step that the mesh is at")
            same.update(step=step, costs=checked_costs(costs))
        layout = layout_of(mesh, team, comm is not None)
        costs = costs_or_uniform(costs, layout.mesh)
        phases, (volume, load) = tuple(phase.name for phase in costs.phases), _nodal_loads(layout, costs, team)
        memory, earlier = recall(self, layout, phases, team), []
        if memory is not None:
            earlier, volume = [each for each in memory.snapshots if each.step < step], np.maximum(volume, memory.volume)
        snapshots = _thinned([*earlier, Snapshot(float(step), load)], self._horizon)
        self._memory = Memory(phases, layout.mesh.node_ids, volume, snapshots)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """This rank's memory as plain arrays, for `numpy.savez` or a solver's own restart file.

        They are `version` and `horizon`, and once anything was observed `phases`, `steps`, `volume` by node,
        `loads` as (steps, nodes, phases) and, if the mesh has them, `node_ids`.
        """
        arrays = {"version": np.array(ARRAYS_VERSION), "horizon": np.array(float(self._horizon))}
        if memory := self._memory:
            steps, loads = map(np.array, zip(*memory.snapshots, strict=True))
            arrays |= {"phases": np.array(memory.phases), "steps": steps, "volume": memory.volume, "loads": loads}
            arrays |= {} if memory.node_ids is None else {"node_ids": memory.node_ids}
        return {name: array.copy() for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Forecast":
        """The inverse of `to_arrays`. States that do not fit the next mesh are dropped, as in `observe`.

        Raises:
            ValueError: if an array is missing or has the wrong shape, or the version is unknown.
        """
        forecast = cls()
        try:
            if (version := int(arrays["version"])) != ARRAYS_VERSION:
                raise ValueError(f"the forecast has version {version}, but this release reads version {ARRAYS_VERSION}")
            forecast._horizon = float(arrays["horizon"])
            if any(name in arrays for name in ("phases", "steps", "volume", "loads")):
                forecast._memory = _checked_memory(arrays)
        except KeyError as error:
            raise ValueError(f"these are not the arrays of a forecast: {error.args[0]} is missing") from None
        return forecast


def _checked_memory(arrays: Mapping[str, Any]) -> Memory:
    phases, steps = tuple(map(str, np.ravel(arrays["phases"]))), np.array(arrays["steps"], np.float64).ravel()
    volume, loads = np.array(arrays["volume"], np.float32).ravel(), np.array(arrays["loads"], np.float32, order="C")
    ids = np.array(arrays["node_ids"], np.int64) if "node_ids" in arrays else None
    if loads.shape != (len(steps), len(volume), len(phases)) or (ids is not None and ids.shape != volume.shape):
        raise ValueError(f"the forecast's loads have shape {loads.shape}, which does not fit its other arrays")
    if not len(steps) or not (np.diff(steps) > 0).all() or not all(np.isfinite(a).all() for a in (volume, loads)):
        raise ValueError("the forecast's steps must rise, and its loads be finite")
    return Memory(phases, ids, volume, tuple(map(Snapshot, steps.tolist(), loads)))


def recall(forecast: Forecast, layout: Layout, phases: tuple[str, ...], team: Team) -> Memory | None:
    """The memory in the numbering of this mesh, or None if it is of another mesh or other phases. Collective."""
    memory, mesh = forecast._memory, layout.mesh
    usable = memory is not None and memory.phases == phases
    by_id = memory is not None and memory.node_ids is not None and mesh.node_ids is not None
    unchanged = memory is not None and len(memory.volume) == mesh.node_count
    unchanged = unchanged and (not by_id or np.array_equal(memory.node_ids, mesh.node_ids))  # type: ignore[union-attr,arg-type]
    count = len(memory.snapshots) if memory else 0
    lost, renumbered, most, fewest = team.max(
        np.array([not (usable and (by_id or unchanged)), not unchanged, count, -count])
    )
    if memory is None or lost or most != -fewest:
        return None
    if renumbered:
        assert memory.node_ids is not None
        found, old = find_ids(memory.node_ids, layout.node_ids), memory.table()
        table = np.vstack([old, np.full((1, old.shape[1]), -1, np.float32)])[found]
        layout.node_plan.reduce(table, np.maximum)
        layout.node_plan.update(table)
        if team.max(any((table[block.nodes, 0] < 0).any() for block in mesh.blocks if not block.virtual)):
            return None
        memory = memory.with_table(np.maximum(table, 0), mesh.node_ids)
    return memory


def note_rebalance(forecast: Forecast, memory: Memory | None, steps: float, trust: dict[str, float | None]) -> None:
    """Keep the memory as `recall` has renumbered it, and what the rebalance has made of it."""
    forecast._memory, forecast._horizon, forecast.trust = memory, steps, trust


def move_memory(forecast: Forecast, migration: Migration) -> None:
    """After `note_rebalance`. Collective."""
    if forecast._memory is not None:
        table = migration.move_nodes(forecast._memory.table())
        forecast._memory = forecast._memory.with_table(table, migration.mesh.node_ids)


def _thinned(snapshots: list[Snapshot], horizon: float) -> tuple[Snapshot, ...]:
    """Few enough of them, with ages that grow about geometrically."""
    ages = [snapshots[-1].step - snapshot.step for snapshot in snapshots]
    if len(snapshots) > MOST_SNAPSHOTS:
        gaps = {index: ages[index - 1] / ages[index + 1] for index in range(1, len(ages) - 2)}
        del snapshots[0 if ages[0] > OLDEST * horizon else min(gaps, key=gaps.__getitem__)]
    return tuple(snapshots)


def _nodal_loads(layout: Layout, costs: CostModel, team: Team) -> tuple[np.ndarray, np.ndarray]:
    """The volume and the load of every local node, summed over its copies. Collective."""
    mesh, tables = layout.mesh, costs.tables(layout.mesh.element_labels.names, layout.mesh.node_labels.names)
    if not tables.priced.all():
        with team.agreeing():
            check_priced(mesh, tables)
    work, sums = work_of(mesh, costs, tables, slice(None)), np.zeros((mesh.node_count, 1 + len(costs.phases)))
    for block, rows in blocks_with_rows(mesh):
        nodes = np.ascontiguousarray(block.nodes[:, [block.follows or 0]]) if block.virtual else block.nodes
        _share_among_nodes(nodes, work[rows], float(not block.virtual and not block.weightless), sums)
    layout.node_plan.reduce(sums, np.add)
    layout.node_plan.update(sums)
    return sums[:, 0].astype(np.float32), (sums[:, 1:] + work[mesh.element_count :]).astype(np.float32)


@lean_kernel
def _share_among_nodes(nodes: np.ndarray, work: np.ndarray, volume: float, sums: np.ndarray) -> None:
    share = 1 / nodes.shape[1]
    for element in range(len(nodes)):
        for corner in range(nodes.shape[1]):
            node = np.uint32(nodes[element, corner])
            sums[node, 0] += share * volume
            for phase in range(work.shape[1]):
                sums[node, 1 + phase] += share * work[element, phase]
