"""Write the results of a made-up rolling run, to try `--from-run` on: `python rolling_results.py last`.

A zone of yielding shells travels along a strip. Each of 13 VTU files has the iterations that every shell took.
"""

import argparse
from pathlib import Path

import meshio
import numpy as np

ALONG, ACROSS, STATES = 240, 60, 13


def write_results(folder):
    ids = np.arange((ALONG + 1) * (ACROSS + 1)).reshape(ALONG + 1, ACROSS + 1)
    points = np.indices((ALONG + 1, ACROSS + 1, 1), float).reshape(3, -1).T
    quads = np.stack([ids[:-1, :-1], ids[1:, :-1], ids[1:, 1:], ids[:-1, 1:]], axis=2).reshape(-1, 4)
    x = points[quads, 0].mean(axis=1)
    folder.mkdir(parents=True, exist_ok=True)
    for state, roller in enumerate(np.linspace(20, ALONG - 20, STATES)):
        iterations = np.rint(8 * np.exp(-(((x - roller) / 20) ** 2)))
        results = meshio.Mesh(points, [("quad", quads)], cell_data={"iterations": [iterations]})
        results.write(folder / f"state_{state}.vtu")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    write_results(parser.parse_args().folder)
