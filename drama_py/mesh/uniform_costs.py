"""The costs of a mesh for which none are given."""

from costmodel import CostModel, Phase
from drama_py.mesh.mesh import Mesh


class LeftOutCosts(CostModel):
    """What `costs=None` stands for. Its one phase has the mean of any weights that are given by phase."""


def uniform_costs(mesh: Mesh, linking: bool = False) -> CostModel:
    """What applies without costs. With `linking`, weightless virtual elements take no time, but need their nodes."""
    priced = [name for block in mesh.blocks if not block.weightless for name in block.labels.names]
    links = [block for block in mesh.blocks if linking and block.weightless and block.virtual]
    free = [name for block in links for name in block.labels.names]
    (phase,) = CostModel.uniform([*priced, *free], mesh.node_labels.names).phases
    ops = dict(phase.element_ops) | dict.fromkeys(set(free) - set(priced), 0.0)
    return LeftOutCosts([Phase(phase.name, ops, element_node=phase.element_node)])
