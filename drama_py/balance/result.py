"""What the calls return."""

from functools import cached_property

import numpy as np

from drama_py.balance.explaining import ImbalanceWarning as ImbalanceWarning
from drama_py.balance.methods import Method
from drama_py.balance.outcome import Outcome
from drama_py.balance.settings import Settings
from drama_py.balance.task import Request
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_py.migration.move import Migration
from drama_py.migration.numbering import Numbering


class _Summary:
    """What a rebalance achieved.

    Attributes:
        partition: the new owners of the elements and nodes that were passed in.
        before, after: the cost of a step with the old and the new owners.
        expected_cost, expected_ideal: the mean seconds of the coming steps with the new owners, and in perfect balance.
            Without a forecast they are those of `after`.
        balanced: whether every phase is within the tolerance, and every part within its memory.
        warnings: for each that is not, its name and the cause; likewise for `contiguous`.
        method: the name of the method.
        moved: the share of the real elements that change owner.
        migration_time: the modelled seconds that moving their state takes.
    """

    def _summarise(self, request: Request, outcome: Outcome, settings: Settings, method: Method) -> None:
        problem, old, mesh = request.problem, request.homes, request.problem.mesh
        assert outcome.before is not None and old is not None
        self.partition = Partition(*problem.by_object(outcome.owners), settings.parts)
        self.method, self._row_order = method.name, settings.order
        self.before, self.after, self.migration_time = (
            outcome.before.report,
            outcome.after.report,
            outcome.migration_time,
        )
        self.expected_cost, self.expected_ideal = outcome.after.mean_cost, outcome.after.mean_ideal
        self.warnings, self.balanced = outcome.broken + outcome.remarks, not outcome.broken
        counts = np.zeros(2, np.int64)
        for start, block in zip(mesh.block_starts, mesh.blocks, strict=False):
            rows = slice(start, start + (0 if block.virtual else len(block)))
            counts += np.count_nonzero(old[rows] != outcome.owners[rows]), rows.stop - rows.start
        moved, real = problem.team.sum(counts)
        self.moved = float(moved / max(real, 1))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(before={self.before!r}, after={self.after!r}, moved={self.moved:.3f})"


class Result(_Summary):
    """A rebalance in one process. `numbering[part]` has each part's new piece, its maps and its lists."""

    def __init__(self, request: Request, outcome: Outcome, settings: Settings, method: Method) -> None:
        self._summarise(request, outcome, settings, method)
        problem, old = request.problem, request.homes
        assert old is not None
        self._mesh: Mesh = problem.mesh
        self._owners = (
            (*problem.by_object(old), request.known_parts),
            (*problem.by_object(outcome.owners), settings.parts),
        )

    @cached_property
    def numbering(self) -> Numbering:
        return Numbering(self._mesh, *(Partition(*owners) for owners in self._owners), order=self._row_order)


class RankResult(_Summary, Migration):
    """A rebalance across ranks, as one rank sees it: the summary, the new piece, and the means to move data."""

    def __init__(self, request: Request, outcome: Outcome, settings: Settings, method: Method) -> None:
        self._summarise(request, outcome, settings, method)
        self._pending = request.problem.layout, request.problem.team

    @property
    def elements(self) -> np.ndarray:
        """The new owner of each element that was passed in."""
        return self.partition.elements

    @property
    def nodes(self) -> np.ndarray:
        """The new owner of each node that was passed in."""
        assert self.partition.nodes is not None
        return self.partition.nodes

    @property
    def parts(self) -> int:
        return self.partition.parts


def build_piece(result: RankResult) -> None:
    """Complete a result. It is a step of its own so that the problem's memory can be freed first. Collective."""
    layout, team = vars(result).pop("_pending")
    Migration.__init__(result, layout, team, result.partition.elements, result.partition.nodes, order=result._row_order)
