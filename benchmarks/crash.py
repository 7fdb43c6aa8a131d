"""Time the crash example with automatic rebalancing, and with each of eight first partitions kept.

They are the library's partition before impact, which the rebalanced run also starts on; slabs across each axis; a cut
of each body among all ranks; and 4, 16 or 64 patches dealt to each rank. The solver gives the balancer its contact
pairs and timers round batches of bricks, but no weights.

After one run of each, the three fastest take turns with the rebalanced run. One time is too noisy to choose by.

`speedup` is the median wall-clock time of the best kept partition's time loop, divided by that of
the rebalanced one, timers, searches, forecasts and rebalances included. `model_error` is the mean miss of the predicted
time per step, as a share of the measured one, in the worse of those two; every prediction is made before its steps are
measured. `transfer_error` is the miss when the model fitted in the rebalanced run prices the phases of the other's last
steps. Each is the median over the repeats.
"""

import argparse
import json
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from drama_text.plaintext import duration, table

EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "crash.py"


def figures_of(path, seconds):
    from drama_py.reports.records import merged, read_log

    log = read_log(path)
    whole, predicted = merged(log.stretches), [s for s in log.stretches if s.predicted is not None]
    misses = sum(s.steps * abs(s.predicted_seconds - s.seconds) for s in predicted)
    return {
        "seconds": seconds,
        "rebalances": len(log.rebalances),
        "rebalancing": sum(record.seconds for record in log.rebalances),
        "contact_share": whole.compute[log.run.phases.index("contact")].sum() / whole.compute.sum(),
        "idle": whole.wait.sum() / log.run.ranks / whole.seconds,
        "model_error": misses / sum(s.steps * s.seconds for s in predicted),
        "last_phases": log.stretches[-1].seconds - log.stretches[-1].untimed,
    }


def compare(example, comm, size, folder, starts):
    """One run of each kind. Rank 0 gets their figures by name."""
    simulate, log = example["simulate"], Path(folder, "rebalanced.jsonl")
    displacement, _, _, fit, seconds = simulate(comm, **size, log=log)
    runs = {"rebalanced": figures_of(log, seconds)} if comm.rank == 0 else {}
    for start in starts:
        log = Path(folder, f"kept-{start}.jsonl")
        expected, _, piece, _, seconds = simulate(comm, **size, rebalancing=False, log=log, start=start)
        transferred = example["drama"].evaluate(piece, fit.costs, comm=comm).cost + sum(fit.overhead.values())
        if comm.rank == 0:
            run = runs[f"kept {start}"] = figures_of(log, seconds)
            run["transfer_error"] = abs(transferred / run["last_phases"] - 1)
            run["displacement_difference"] = abs(displacement - expected).max()
    return runs


def show(repeats):
    medians = {
        name: {key: median(runs[name][key] for runs in repeats if name in runs) for key in run}
        for name, run in repeats[0].items()
    }
    rows = [["partition", "wall clock", "range", "rebalances", "they took", "idle", "contact's share", "model error"]]
    for name, run in medians.items():
        seconds = [runs[name]["seconds"] for runs in repeats if name in runs]
        times = [duration(run["seconds"]), f"{duration(min(seconds))} to {duration(max(seconds))}"]
        shares = [f"{run[key]:.1%}" for key in ("idle", "contact_share", "model_error")]
        rows.append([name, *times, f"{run['rebalances']:g}", duration(run["rebalancing"]), *shares])
    print(table(rows))
    rebalanced = medians.pop("rebalanced")
    best = min((run for name, run in medians.items() if name in repeats[-1]), key=lambda run: run["seconds"])
    figures = {
        "speedup": best["seconds"] / rebalanced["seconds"],
        "model_error": max(best["model_error"], rebalanced["model_error"]),
    } | {key: best[key] for key in ("transfer_error", "contact_share", "displacement_difference")}
    print(json.dumps({key: float(f"{value:.4g}") for key, value in figures.items()}))


def on_rank(options):
    from drama_py.balance.warmup import warm_up_forecasts

    example = runpy.run_path(str(EXAMPLE))
    drama, comm = example["drama"], example["MPI"].COMM_WORLD
    size = {key: value for key in ("width", "steps") if (value := getattr(options, key))}
    # A small run and a rebalance compile or load the kernels before any clock starts.
    piece = example["simulate"](comm, width=5, length=6, plates=12, steps=400)[2]
    drama.partition(piece, example["GUESS"], comm=comm, tolerance=0.5, trust=0)
    warm_up_forecasts()
    with tempfile.TemporaryDirectory() as folder:
        repeats = [compare(example, comm, size, options.logs or folder, example["STARTS"])]
        kept = comm.bcast({name: run["seconds"] for name, run in repeats[0].items() if name != "rebalanced"})
        starts = [name.removeprefix("kept ") for name in sorted(kept, key=kept.get)[:3]]
        repeats += [compare(example, comm, size, options.logs or folder, starts) for _ in range(options.repeats - 1)]
    if comm.rank == 0:
        show(repeats)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--width", type=int, help="bricks across the plates; by default as in the example")
    parser.add_argument("--steps", type=int, help="by default as in the example")
    parser.add_argument("--logs", help="a folder in which to keep the logs")
    parser.add_argument("--launched", action="store_true", help="this already runs under mpiexec")
    options = parser.parse_args()
    if options.launched:
        return on_rank(options)
    mpiexec = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    if mpiexec is None:
        return "there is no mpiexec; install the extra [mpich]"
    command = [mpiexec, "-n", str(options.ranks), sys.executable, __file__, "--launched", *sys.argv[1:]]
    return subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
