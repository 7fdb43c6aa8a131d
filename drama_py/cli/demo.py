"""`drama demo`: a generated crash that balances itself, beside the alternatives."""

import warnings
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from drama_py.balance import calls
from drama_py.balance.forecast.history import Forecast
from drama_py.balance.result import Result
from drama_py.balance.settings import DEFAULT_STEPS
from drama_py.balance.warnings import ImbalanceWarning
from drama_py.cli import console, options
from drama_py.cli.demo_scene import COSTS, MOVES, REBALANCE_STEPS, STAGES, crash, rebalance_seconds
from drama_py.cli.figures import JSON_VERSION
from drama_py.mesh.checks import whole_number
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_text.plaintext import duration, table

PATCHES = (2, 4, 8, 16, 32, 64, 128, 256)  # for each part
FORECASTS = {"none": "the present load", "learnt": "a learnt forecast", "told": "the true future"}
_ROW = "{:>6}  {:>20}  {:>6}"


class _Run(NamedTuple):
    seconds: float
    ideal: float  # in perfect balance with free communication
    rebalances: list[Result]


def demo(
    parts: Annotated[int, typer.Option("--parts", metavar="N", help="The number of parts, and of ranks.")] = 16,
    steps: Annotated[
        int, typer.Option("--steps", metavar="N", help=f"Time steps in each of the {STAGES} stages of the crash.")
    ] = DEFAULT_STEPS,
    json: options.Json = False,
) -> None:
    """Run a generated crash that balances itself, and compare it with the alternatives."""
    steps, (beam, states) = whole_number(steps, "steps", 1), crash()
    say = (lambda text: None) if json else console.show
    meshes = [state.weigh(beam) for state in states]
    with (
        console.progress("trying the alternatives"),
        warnings.catch_warnings(category=ImbalanceWarning, action="ignore"),
    ):
        first = calls.partition(beam, None, parts)
        kept = _run(meshes, first, steps)
        sizes = [each for each in PATCHES if 4 * each * parts <= beam.element_count] or [1]
        dealt, size = min((_run(meshes, _dealt(beam, parts, each), steps).seconds, each) for each in sizes)
        fixed = {kind: _run(meshes, first, steps, kind) for kind in FORECASTS}
    say(
        f"A box beam of {beam.element_count:,} shells folds up in {STAGES * steps:,} steps on {parts} ranks.\n"
        "A Balancer gets two phases' timers, and each shell's yield flag and contact count.\n"
        "It has to learn what they cost, and when to rebalance.\n"
    )
    balanced = _self_balancing(parts, steps, say)
    runs = {} if balanced is None else {"the Balancer": balanced}
    runs |= {"the first partition, kept": kept.seconds, f"dealt patches, kept (best: {size} per rank)": dealt}
    runs |= {f"rebalance() every {steps} steps, for {FORECASTS[kind]}": run.seconds for kind, run in fixed.items()}
    rows = [[name, duration(seconds), f"{seconds / kept.ideal - 1:.1%}"] for name, seconds in runs.items()]
    say(table([["", "run time", "above ideal"], *rows]))
    say(
        f"\nAll times are modelled. A rebalance is charged its migration and {REBALANCE_STEPS} steps.\n"
        "Dealt patches are small pieces of the mesh, dealt to the ranks like cards.\n"
        "The calls of rebalance() are given the true cost of every shell."
    )
    if balanced is not None:
        say(
            f"\nThe Balancer's run takes {balanced / kept.seconds:.2f} times as long as with the first partition,\n"
            f"and {balanced / dealt:.2f} times as long as with the best dealt patches."
        )
    if json:
        figures: dict[str, Any] = {
            "version": JSON_VERSION,
            "balancer": balanced,
            "static": kept.seconds,
            "dealt": dealt,
        }
        figures["forecasts"] = {kind: {"seconds": run.seconds, "ideal": run.ideal} for kind, run in fixed.items()}
        figures["rebalanced"], figures["states"] = fixed["none"].seconds, []
        for state, result in zip(states[::MOVES], fixed["none"].rebalances, strict=False):
            reports = {"before": result.before.to_dict(), "after": result.after.to_dict()}
            figures["states"].append({"pairs": int(state.pairs.sum()), **reports, "moved": result.moved})
        console.show_json(figures)


def _self_balancing(ranks: int, steps: int, say: Callable[[str], None]) -> float | None:
    """Show each rebalance as it happens, and return the seconds of the run. Without MPI the demo goes on."""
    from drama_py.cli.demo_ranks import events  # Every command imports this module, and few need a Balancer.

    seconds = None
    say(_ROW.format("step", "time of a step", "moved"))
    try:
        with console.progress(f"running on {ranks} ranks"):
            for event in events(ranks, steps):
                if (seconds := event.get("seconds")) is None:
                    change = f"{duration(event['before'])} -> {duration(event['after'])}"
                    say(_ROW.format(event["step"], change, f"{event['moved']:.0%}"))
    except OSError as error:
        console.remark(f"the Balancer's run is left out: {error}")
    say("")
    return seconds


def _dealt(mesh: Mesh, parts: int, each: int) -> Partition:
    patches = calls.partition(mesh, None, each * parts, effort="fast")
    assert patches.nodes is not None
    return Partition(patches.elements % parts, patches.nodes % parts, parts)


def _run(meshes: list[Mesh], current: Partition, steps: int, kind: str | None = None) -> _Run:
    """Keep a partition through all stages, or rebalance at the start of each with that kind of forecast."""
    history, seconds, ideal, rebalances = Forecast(), 0.0, 0.0, []
    lengths = np.bincount(np.arange(steps) * MOVES // steps, minlength=MOVES).tolist()
    for index, mesh in enumerate(meshes[:-1]):
        if kind == "learnt":
            history.observe(mesh, COSTS, index * steps / MOVES)
        if kind and index % MOVES == 0:
            forecasts: dict[str, calls.Foresight] = {"learnt": history, "told": meshes[index + 1 : index + 1 + MOVES]}
            rebalances.append(
                result := calls.rebalance(mesh, COSTS, current, steps=steps, forecast=forecasts.get(kind))
            )
            current, seconds = result.partition, seconds + rebalance_seconds(result.after, result.migration_time)
        report, length = calls.evaluate(mesh, COSTS, current), lengths[index % MOVES]
        seconds, ideal = seconds + length * report.cost, ideal + length * report.ideal
    return _Run(seconds, ideal, rebalances)
