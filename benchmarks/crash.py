"""Time the crash example with automatic rebalancing and with its first partition kept.

`speedup` is the wall-clock time of the kept partition's time loop over that of the rebalanced one, timers, searches
and rebalances included. `model_error` is the mean miss of the predicted time per step, as a share of the measured one,
in the worse of the two runs; every prediction is made before its steps are measured. `transfer_error` is the miss when
the model fitted in the rebalanced run prices the phases of the other run's last steps. Each is the median over the
repeats.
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

from costmodel.plaintext import duration, table

EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "crash.py"


def figures_of(path, seconds):
    from drama_py.monitor.records import merged, read_log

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


def compare(simulate, comm, size, folder):
    """One run of each kind. Rank 0 gets the figures of each, and those that compare them."""
    import drama_py as drama

    logs = Path(folder, "kept.jsonl"), Path(folder, "rebalanced.jsonl")
    expected, _, piece, _, kept_seconds = simulate(comm, **size, rebalancing=False, log=logs[0])
    displacement, _, _, fit, seconds = simulate(comm, **size, log=logs[1])
    transferred = drama.evaluate(piece, fit.costs, comm=comm).cost + sum(fit.overhead.values())
    if comm.rank:
        return None
    kept, rebalanced = figures_of(logs[0], kept_seconds), figures_of(logs[1], seconds)
    both = {
        "speedup": kept_seconds / seconds,
        "model_error": max(kept["model_error"], rebalanced["model_error"]),
        "transfer_error": abs(transferred / kept["last_phases"] - 1),
        "contact_share": kept["contact_share"],
        "displacement_difference": abs(displacement - expected).max(),
    }
    return kept, rebalanced, both


def show(repeats):
    rows = [["partition", "wall clock", "rebalances", "they took", "idle", "contact's share", "model error"]]
    for kept, rebalanced, _ in repeats:
        for name, run in (("kept", kept), ("rebalanced", rebalanced)):
            shares = [f"{run[key]:.1%}" for key in ("idle", "contact_share", "model_error")]
            rows.append([name, duration(run["seconds"]), str(run["rebalances"]), duration(run["rebalancing"]), *shares])
    print(table(rows))
    print(json.dumps({key: float(f"{median(both[key] for *_, both in repeats):.4g}") for key in repeats[0][2]}))


def on_rank(options):
    example = runpy.run_path(str(EXAMPLE))
    drama, comm = example["drama"], example["MPI"].COMM_WORLD
    size = {key: value for key in ("width", "steps") if (value := getattr(options, key))}
    # A small run and a rebalance compile or load the kernels before any clock starts.
    piece = example["simulate"](comm, width=6, length=12, plates=4, steps=100)[2]
    drama.partition(piece, example["GUESS"], comm=comm, tolerance=0.5)
    with tempfile.TemporaryDirectory() as folder:
        repeats = [compare(example["simulate"], comm, size, options.logs or folder) for _ in range(options.repeats)]
    if comm.rank == 0:
        show(repeats)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--width", type=int, help="bricks across the bar; by default as in the example")
    parser.add_argument("--steps", type=int, help="by default as in the example")
    parser.add_argument("--logs", help="a folder in which to keep the last repeat's logs")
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
