"""What the calls return."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from costmodel import Report
from drama_py.balance.mesh_job import MeshJob
from drama_py.balance.model.scoring import Score, owners_by_object
from drama_py.balance.warnings import ImbalanceWarning as ImbalanceWarning
from drama_py.distributed.layout import Layout
from drama_py.exchange.team import Team
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_py.migration.move import Migration
from drama_py.migration.numbering import Numbering


class ExpectedLoss(NamedTuple):
    """The time that the coming steps are expected to lose, as shares of their time in perfect balance."""

    imbalance: float  # to waiting for the slowest part, with what unforeseen work is expected to add
    halo: float  # to the mean part's communication

    @property
    def total(self) -> float:
        return self.imbalance + self.halo


def expected_loss(score: Score) -> ExpectedLoss:
    report, ideal = score.report, score.mean_ideal
    if not ideal:
        return ExpectedLoss(0.0, 0.0)
    halo = float(report.communication.sum()) / (report.parts - len(report.idle))
    return ExpectedLoss(max(score.mean_cost - ideal - halo, 0.0) / ideal, halo / ideal)


class FoundPartition(Partition):
    """What `partition` returns when it moves nothing: a `Partition` that also has an `expected_loss`."""

    def __init__(self, elements: np.ndarray, nodes: np.ndarray, parts: int, loss: ExpectedLoss) -> None:
        super().__init__(elements, nodes, parts)
        self.expected_loss = loss


@dataclass(eq=False, repr=False)
class Summary:
    """What a rebalance achieved.

    Attributes:
        partition: the new owners of the elements and nodes that were passed in.
        before, after: the cost of a step with the old and the new owners.
        expected_cost, expected_ideal: the mean seconds of the coming steps with the new owners, and in perfect balance.
            With no forecast and full trust they are those of `after`.
        expected_loss: their difference as a share of the ideal. Its `total` is the sum of `imbalance` and `halo`.
        balanced: whether every phase is within the tolerance, and every part within its memory.
        warnings: a sentence for each limit that was not met, with the cause.
        method: the name of the method.
        moved: the share of the real elements that change owner.
        migration_time: the modelled seconds that moving their state takes.
    """

    partition: Partition
    before: Report
    after: Report
    expected_cost: float
    expected_ideal: float
    expected_loss: ExpectedLoss
    balanced: bool
    warnings: tuple[str, ...]
    method: str
    moved: float
    migration_time: float

    def __repr__(self) -> str:
        return f"{type(self).__name__}(before={self.before!r}, after={self.after!r}, moved={self.moved:.3f})"


def summarise(job: MeshJob, before: Score, after: Score) -> Summary:
    """Collective. The summary holds nothing of the problem, whose memory can then be freed."""
    broken, remarks = job.shortfalls(after)
    return Summary(
        partition=Partition(*owners_by_object(job.problem, after), job.settings.parts),
        before=before.report,
        after=after.report,
        expected_cost=after.mean_cost,
        expected_ideal=after.mean_ideal,
        expected_loss=expected_loss(after),
        balanced=not broken,
        warnings=broken + remarks,
        method=job.method.name,
        moved=after.moved_share,
        migration_time=after.migration_time,
    )


class Result(Summary):
    """A rebalance in one process. `numbering[part]` has each part's new piece, its maps and its lists."""

    def __init__(self, summary: Summary, mesh: Mesh, old: Partition, order: str | None) -> None:
        super().__init__(**vars(summary))
        new = self.partition  # It is the user's to edit, so the numbering gets a copy.
        self._numbered = mesh, old, Partition(new.elements, new.nodes, new.parts)
        self._row_order = order

    @cached_property
    def numbering(self) -> Numbering:
        return Numbering(*self._numbered, order=self._row_order)


class RankResult(Summary, Migration):
    """One rank's view of a rebalance: the figures of a `Result`, the new piece, and methods that move data to it."""

    def __init__(self, summary: Summary, layout: Layout, team: Team, order: str | None) -> None:
        Summary.__init__(self, **vars(summary))
        Migration.__init__(self, layout, team, self.partition.elements, self.partition.nodes, order=order)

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
