"""`drama evaluate`: what a partition costs."""

from drama_py.balance import calls
from drama_py.cli import console, options, ranks
from drama_py.cli.figures import GraphReport, show_evaluation
from drama_py.cli.inputs import current_partition, current_vertex_owners, read_input, refuse_for_graph
from drama_py.files.contents import Graph


def evaluate(
    file: options.Partitioned,
    costs: options.Costs = None,
    machine: options.Machine = None,
    owners: options.Owners = None,
    node_owners: options.NodeOwners = None,
    parts: options.Parts = None,
    format: options.Format = None,
    json: options.Json = False,
    solver_model: options.SolverModel = False,
) -> None:
    """Show what a time step costs under a partition, from drama or from another tool."""
    if ranks.join().rank:
        return
    found = read_input(file, format, costs, machine, solver_model)
    if isinstance(found, Graph):
        refuse_for_graph(file, node_owners=node_owners)
        show_evaluation(GraphReport.of(found, *current_vertex_owners(file, found, owners, parts)), json)
        return
    current = current_partition(file, found, owners, node_owners, parts)
    with console.progress("evaluating"):
        report = calls.evaluate(found.mesh, found.costs, current)
    show_evaluation(report, json)
