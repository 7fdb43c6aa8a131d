"""`drama demo`: a generated crash, rebalanced as the contact spreads."""

import time
from typing import Annotated

import numpy as np
import typer

from costmodel.plaintext import duration
from drama_py.balance import calls
from drama_py.balance.settings import DEFAULT_STEPS
from drama_py.cli import console, options
from drama_py.cli.figures import JSON_VERSION
from drama_py.mesh.box_beam import crash_costs, crushed_box_beam
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

_ROW = "{:>5}  {:>6}  {:>14}  {:>14}  {:>20}  {:>6}  {:>8}"


def demo(
    parts: Annotated[int, typer.Option("--parts", metavar="N", help="The number of parts.")] = 16,
    steps: options.Steps = DEFAULT_STEPS,
    json: options.Json = False,
) -> None:
    """Take a box beam from before impact to deep crush, and show each rebalance."""
    costs, (intact, *crushed) = crash_costs(), crushed_box_beam(around=120, along=360)
    say = (lambda text: None) if json else console.show
    with console.progress("partitioning the beam"):
        first = current = calls.partition(intact, costs, parts)
    say(f"A box beam of {intact.element_count} shells folds up on {parts} parts. Each step has two phases.\n")
    say(_ROW.format("state", "pairs", "fe imbalance", "contact", "time of a step", "moved", "took"))
    states, static, dynamic = [], 0.0, 0.0
    for state, mesh in enumerate(crushed, 1):
        with console.progress(f"rebalancing state {state}"):
            start = time.perf_counter()
            result = calls.rebalance(mesh, costs, _with_new_pairs(mesh, current), steps=steps)
            took = time.perf_counter() - start
        before, after, current, pairs = result.before, result.after, result.partition, len(mesh.blocks[1])
        static += steps * calls.evaluate(mesh, costs, _with_new_pairs(mesh, first)).cost
        dynamic += steps * after.cost + result.migration_time
        imbalances = (f"{before.imbalance[name]:.2f} -> {after.imbalance[name]:.3f}" for name in after.phases)
        step = f"{duration(before.cost)} -> {duration(after.cost)}"
        say(_ROW.format(state, pairs, *imbalances, step, f"{result.moved:.1%}", duration(took)))
        states.append({"pairs": pairs, "before": before.to_dict(), "after": after.to_dict(), "moved": result.moved})
    say(
        f"\nWith {steps} steps in each state, the modelled run takes {duration(dynamic)}, migration included;\n"
        f"on the first partition throughout it would take {duration(static)}, {static / dynamic:.2f} times as long."
    )
    if json:
        console.show_json({"version": JSON_VERSION, "states": states, "rebalanced": dynamic, "static": static})


def _with_new_pairs(mesh: Mesh, last: Partition) -> Partition:
    """The shells and nodes stay where they were. A new contact pair starts where its first node is."""
    shells, pairs = mesh.blocks
    assert last.nodes is not None
    return Partition(np.append(last.elements[: len(shells)], last.nodes[pairs.nodes[:, 0]]), last.nodes, last.parts)
