"""A load that keeps moving: the time lost over the steps that each partition lives through, by kind of forecast.

The times of the steps and of the migration are modelled. The balancer's own time is measured, and shown apart.
"""

import argparse
import functools
import json
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import jobs
import numpy as np
import series
from ranks import whole_partition

import drama_py as drama

STATES, LIFE, STEPS = 25, 4, 100  # states in all, states that a partition lives through, and time steps a state
CELLS = (36, 26, 10)
FORESIGHTS = ("none", "learnt", "told")


def zone(angles: Callable[[np.ndarray], np.ndarray], noise: float = 0.0) -> series.Series:
    """A zone four times as dear, at the angle that each time from 0 to 1 gives, and each element's noise on top."""

    def meshes() -> Any:
        points, tetra = series.tetrahedral_box(*CELLS)
        centres, random = (points[:, :2] / CELLS[:2] - 0.5)[tetra].mean(axis=1), np.random.default_rng(0)
        for angle in angles(np.linspace(0, 1, STATES)):
            inside = np.linalg.norm(centres - [0.3 * np.cos(angle), 0.3 * np.sin(angle)], axis=1) < 0.2
            weights = np.where(inside, 4, 1) * random.uniform(1 - noise, 1 + noise, len(tetra))
            yield drama.Mesh(points, [drama.Elements("tetra", tetra, type=0, weights=weights)])

    return series.Series(meshes, series.forming().costs)


MOVING = {
    "crash": series.crash(96, 288, STATES),
    "casting": series.casting(CELLS, STATES),
    "forming": series.forming(CELLS, STATES),
}
# Loads whose past misleads, or says nothing.
AWKWARD = {
    "still": zone(lambda times: 0 * times),
    "reversing": zone(lambda times: abs((3 * times) % 2 - 1) / 2),
    "jumping": zone(lambda times: np.floor(4.7 * times) * 2.4),
    "noise": zone(lambda times: 0 * times, noise=0.8),
}


@functools.cache
def states_of(name: str) -> list[drama.Mesh]:
    return list((MOVING | AWKWARD)[name].states())


def live_through(comm: Any, name: str, foresight: str, parts: int, seed: int) -> dict[str, float]:
    """The share of time lost, and the mean seconds of each call. The first life only gives a history."""
    warnings.simplefilter("ignore", drama.ImbalanceWarning)
    meshes, costs = states_of(name), (MOVING | AWKWARD)[name].costs(series.REGIMES["fast-net"][0])
    owners, learnt = drama.partition(meshes[0], costs, parts, seed=seed), drama.Forecast()
    reports, migration_times, seconds = [], [], {"observe": [], "rebalance": [], "evaluate": []}

    def timed(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        start = time.perf_counter()
        result = call(*arguments, **keywords)
        seconds[call.__name__].append(time.perf_counter() - start)
        return result

    def held(mesh: drama.Mesh) -> drama.Mesh:
        return jobs.pieces_of(mesh, series.carried(mesh, owners))[comm.rank].mesh if comm else mesh

    for state, mesh in enumerate(meshes[:-1]):
        owners, piece = series.carried(mesh, owners), held(mesh)
        timed(learnt.observe, piece, costs, state * STEPS, comm=comm)
        if state >= LIFE and state % LIFE == 0:
            told = [held(each) for each in meshes[state + 1 : state + LIFE + 1]] if foresight == "told" else None
            options = {"forecast": learnt if foresight == "learnt" else told, "steps": LIFE * STEPS, "seed": seed}
            result = timed(drama.rebalance, piece, costs, None if comm else owners, comm=comm, **options)
            owners = whole_partition(mesh, result.mesh, comm) if comm else result.partition
            migration_times.append(result.migration_time)
        if state >= LIFE:
            reports.append(timed(drama.evaluate, mesh, costs, owners))
    lost = series.time_lost(reports, migration_times, STEPS)
    return {"lost": lost} | {call: statistics.median(each) for call, each in seconds.items()}


def compare(name: str, foresights: tuple[str, ...], parts: int, seeds: int) -> dict[str, dict[str, float]]:
    """Each foresight's figures, as means over the seeds."""
    rows = {}
    for foresight in foresights:
        runs = [live_through(None, name, foresight, parts, seed) for seed in range(seeds)]
        rows[foresight] = row = {key: statistics.mean(run[key] for run in runs) for key in runs[0]}
        times = "".join(f"{1e3 * row[call]:14.1f}" for call in ("rebalance", "observe", "evaluate"))
        print(f"{name:<11}{foresight:<10}{row['lost']:8.1%}{times}", flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", type=int, default=16)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--no-ranks", action="store_true", help="leave out the run with a rank for each part")
    options = parser.parse_args()
    print(f"{'load':<11}{'forecast':<10}{'lost':>8}{'rebalance, ms':>14}{'observe':>14}{'evaluate':>14}")
    moving = {name: compare(name, FORESIGHTS, options.parts, options.seeds) for name in MOVING}
    awkward = {name: compare(name, FORESIGHTS[:2], options.parts, options.seeds) for name in AWKWARD}

    def over_none(cases: dict, foresight: str, key: str) -> list[float]:
        return [rows[foresight][key] / rows["none"][key] for rows in cases.values()]

    figures = {each: statistics.geometric_mean(over_none(moving, each, "lost")) for each in FORESIGHTS[1:]}
    figures["awkward"] = max(over_none(awkward, "learnt", "lost"))
    figures["time"] = max(statistics.geometric_mean(over_none(moving, each, "rebalance")) for each in FORESIGHTS[1:])
    figures["observe"] = max(rows["learnt"]["observe"] / rows["learnt"]["evaluate"] for rows in moving.values())
    if not options.no_ranks:
        ratios = []
        for name, rows in moving.items():
            lost = jobs.run(live_through, options.parts, name, "learnt", options.parts, 0)["lost"]
            ratios.append(lost / rows["learnt"]["lost"])
            print(f"{name:<11}{'learnt':<10}{lost:8.1%}  on {options.parts} ranks", flush=True)
        figures["ranks"] = statistics.geometric_mean(ratios)
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}))


if __name__ == "__main__":
    jobs.serve(globals(), main)
