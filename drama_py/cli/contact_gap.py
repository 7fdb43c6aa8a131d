"""What `--contact-gap` adds to a mesh and to its costs."""

from dataclasses import replace
from pathlib import Path

from costmodel import CostModel, Phase
from costmodel.model import UNIFORM_HALO_BYTES
from drama_py.cli import console
from drama_py.cli.inputs import refuse_for_graph
from drama_py.cli.outputs import Outputs
from drama_py.contact.pairs import add_contact_elements
from drama_py.contact.tree import length
from drama_py.files.contents import Contents, Graph
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

CONTACT = "contact"
PAIR_OPS = 5000.0


def with_contact(file: Path, found: Contents | Graph, gap: float) -> Contents | Graph:
    """The mesh with its contact pairs, and costs with a phase for them unless they are priced already."""
    if isinstance(found, Graph):
        refuse_for_graph(file, contact_gap=gap)
        return found
    with console.progress("searching for contact"):
        mesh = add_contact_elements(found.mesh, length(gap, "--contact-gap"), type=CONTACT)
    console.remark(f"{len(mesh.blocks[-1])} nodes lie within {gap:g} of a segment")
    others = [name for block in mesh.blocks[:-1] if not block.weightless for name in block.labels.names]
    costs = found.costs or CostModel.uniform(others, mesh.node_labels.names)
    if not costs.tables([CONTACT], []).priced[0]:
        if any(phase.name == CONTACT for phase in costs.phases):
            raise ValueError(f"the costs have a phase {CONTACT!r}, but no element_ops for the pairs' type {CONTACT!r}")
        links = {(CONTACT, node): UNIFORM_HALO_BYTES for node in mesh.node_labels.names}
        phase = Phase(CONTACT, element_ops={CONTACT: PAIR_OPS}, element_node=links)
        costs = costs.replace(phases=[*costs.phases, phase])
    return replace(found, mesh=mesh, costs=costs, partition=None)


def write_with_contact(outputs: Outputs, mesh: Mesh, partition: Partition) -> list[Path]:
    """The vectors leave the pairs out, so that they have a line for each element of the solver's own file."""
    bare = Mesh(mesh.points, mesh.blocks[:-1], node_ids=mesh.node_ids)
    owners = Partition(partition.elements[: bare.element_count], partition.nodes, partition.parts)
    written = replace(outputs, vectors=None).write_mesh(mesh, partition)
    return written + replace(outputs, output=None, split=None).write_mesh(bare, owners)
