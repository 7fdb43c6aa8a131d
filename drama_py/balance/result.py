"""What the calls return."""

from functools import cached_property

import numpy as np

from drama_py.balance.contiguity import pieces_warning
from drama_py.balance.methods import Method
from drama_py.balance.outcome import Outcome
from drama_py.balance.problem import Problem
from drama_py.balance.settings import Settings
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_py.migration.move import Migration
from drama_py.migration.numbering import Numbering


class ImbalanceWarning(UserWarning):
    """A phase could not be brought under the tolerance, or with `contiguous` a part into one piece."""


def warnings_of(outcome: Outcome, settings: Settings) -> tuple[str, ...]:
    """Collective."""
    return outcome.warnings + (pieces_warning(outcome.after.pieces) if settings.contiguous else ())


class _Summary:
    """What a rebalance achieved.

    Attributes:
        partition: the new owners of the elements and nodes that were passed in.
        before, after: the cost of a step with the old and the new owners.
        balanced: whether every phase is within the tolerance.
        warnings: for each phase that is not, its name and the cause; likewise for `contiguous`.
        method: the name of the method.
        moved: the share of the real elements that change owner.
        migration_time: the modelled seconds that moving their state takes.
    """

    def _summarise(
        self, problem: Problem, outcome: Outcome, old: np.ndarray, settings: Settings, method: Method
    ) -> None:
        assert outcome.before is not None
        mesh = problem.mesh
        self.partition = Partition(*problem.by_object(outcome.owners), settings.parts)
        self.method, self._row_order = method.name, settings.order
        self.before, self.after, self.migration_time = outcome.before, outcome.after, outcome.migration_time
        self.warnings, self.balanced = warnings_of(outcome, settings), not outcome.warnings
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

    def __init__(self, problem: Problem, outcome: Outcome, old: np.ndarray, settings: Settings, method: Method) -> None:
        self._summarise(problem, outcome, old, settings, method)
        self._mesh: Mesh = problem.mesh
        self._owners = problem.by_object(old), problem.by_object(outcome.owners)

    @cached_property
    def numbering(self) -> Numbering:
        return Numbering(
            self._mesh, *(Partition(*owners, self.partition.parts) for owners in self._owners), order=self._row_order
        )


class RankResult(_Summary, Migration):
    """A rebalance across ranks, as one rank sees it: the summary, the new piece, and the means to move data."""

    def __init__(self, problem: Problem, outcome: Outcome, old: np.ndarray, settings: Settings, method: Method) -> None:
        self._summarise(problem, outcome, old, settings, method)
        self._pending = problem.layout, problem.team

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
