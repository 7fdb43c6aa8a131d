"""The DRAMA cost model: what a partition costs, in seconds."""

from costmodel.cost import Report
from costmodel.machine import Machine
from costmodel.model import CostModel
from costmodel.phase import Phase

__all__ = ["CostModel", "Machine", "Phase", "Report"]
