"""Time the deck readers beside `numpy.loadtxt` on a table of as many bytes, and see how time and memory grow.

python benchmarks/read.py [--elements 2000000] [--formats lsdyna nastran]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# For each format: its ending, its opening, a node's card, what lies between, an element's card, and its closing.
FORMATS = {
    "lsdyna": (
        ".k",
        "*KEYWORD\n*NODE\n",
        "%8d%16.8e%16.8e%16.8e",
        "*ELEMENT_SHELL\n",
        "%8d       1%8d%8d%8d%8d",
        "*END\n",
    ),
    "radioss": (
        ".rad",
        "/BEGIN\nplate\n      2024\n/NODE\n",
        "%10d%20.10e%20.10e%20.10e",
        "/SHELL/1\n",
        "%10d" * 5,
        "/END\n",
    ),
    "abaqus": (".inp", "*NODE\n", "%d, %.8e, %.8e, %.8e", "*ELEMENT, TYPE=S4R\n", "%d, %d, %d, %d, %d", "*STEP\n"),
    "nastran": (
        ".bdf",
        "BEGIN BULK\n",
        "GRID    %8d        %8.2f%8.2f%8.5f",
        "",
        "CQUAD4  %8d       1%8d%8d%8d%8d",
        "ENDDATA\n",
    ),
}
TABLE_ROW = "%8d%16.8e%16.8e%16.8e"
ROWS_AT_ONCE = 100_000


def write_rows(file, card: str, table: np.ndarray) -> None:
    for start in range(0, len(table), ROWS_AT_ONCE):
        rows = table[start : start + ROWS_AT_ONCE]
        file.write((card + "\n") * len(rows) % tuple(rows.ravel().tolist()))


def wavy_plate(elements: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of an id and coordinates, and rows of an id and four nodes."""
    side = int(np.ceil(np.sqrt(elements)))
    y, x = np.divmod(np.arange((side + 1) ** 2), side + 1)
    nodes = np.column_stack([np.arange(1, len(x) + 1), x, y, np.sin(0.1 * x) * np.cos(0.07 * y)])
    corner = 1 + np.flatnonzero((x < side) & (y < side))[:elements]
    return nodes, np.column_stack(
        [np.arange(1, elements + 1), corner, corner + 1, corner + side + 2, corner + side + 1]
    )


def write_files(folder: Path, format: str, elements: int) -> tuple[Path, Path]:
    ending, opening, node_card, between, element_card, closing = FORMATS[format]
    nodes, quads = wavy_plate(elements)
    deck, table = folder / f"plate{ending}", folder / "table.txt"
    with deck.open("w") as file:
        file.write(opening)
        write_rows(file, node_card, nodes)
        file.write(between)
        write_rows(file, element_card, quads)
        file.write(closing)
    rows = deck.stat().st_size // (len(TABLE_ROW % (1, 0, 0, 0)) + 1)
    with table.open("w") as file:
        write_rows(file, TABLE_ROW, np.resize(nodes, (rows, 4)))
    return deck, table


def peak_bytes() -> int:
    """Linux carries `ru_maxrss` over from the parent process, so its own record is preferred."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(deck: str, table: str, repeats: int) -> dict[str, float]:
    """Runs in a process of its own, so that the peak of memory is this deck's. Times are processor times."""
    import drama_py as drama
    from drama_py.files.warmup import warm_up

    warm_up()
    idle, ours, theirs = peak_bytes(), [], []
    for _ in range(repeats):
        start = time.process_time()
        count = drama.read(deck).element_count
        ours.append(time.process_time() - start)
    memory = peak_bytes() - idle
    for _ in range(repeats):
        start = time.process_time()
        np.loadtxt(table)
        theirs.append(time.process_time() - start)
    return {"elements": count, "seconds": min(ours), "loadtxt": min(theirs), "memory": memory}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--elements", type=int, default=2_000_000)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=list(FORMATS))
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(*arguments.measure, arguments.repeats)))
        return
    print("format    elements     MB  read s  loadtxt s  ratio  peak MB")
    ratios, time_growth, memory_growth = {}, [], []
    for format in arguments.formats:
        runs = []
        for elements in (arguments.elements // 4, arguments.elements):
            with tempfile.TemporaryDirectory() as folder:
                deck, table = write_files(Path(folder), format, elements)
                command = [sys.executable, __file__, "--repeats", str(arguments.repeats), "--measure", deck, table]
                run = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
                size = deck.stat().st_size
            assert run["elements"] == elements
            runs.append(run)
            ratios[format] = round(run["seconds"] / run["loadtxt"], 2)
            print(
                f"{format:8}{elements:10}{size / 1e6:7.0f}{run['seconds']:8.2f}{run['loadtxt']:11.2f}"
                f"{ratios[format]:7.2f}{run['memory'] / 1e6:9.0f}",
                flush=True,
            )
        # 1 means in step with size.
        time_growth.append(runs[1]["seconds"] / runs[0]["seconds"] / 4)
        memory_growth.append(runs[1]["memory"] / max(runs[0]["memory"], 1) / 4)
    growth = {"time_growth": round(max(time_growth), 2), "memory_growth": round(max(memory_growth), 2)}
    print(json.dumps({"time": max(ratios.values()), **growth, "by_format": ratios}))


if __name__ == "__main__":
    main()
