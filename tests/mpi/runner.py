"""What each rank of a test launch runs: `runner.py MODULE LOG_FOLDER CHECK...`."""

import json
import runpy
import sys
import traceback
from pathlib import Path


def main(file: str, folder: str, *names: str) -> None:
    sys.path[0] = str(Path(__file__).parent.parent)
    from mpi4py import MPI

    from drama_py.exchange.team import team_of

    comm, log = MPI.COMM_WORLD, {}
    checks = runpy.run_path(file)
    path = Path(folder) / f"{comm.rank}.json"
    for name in names:
        try:
            checks[name](comm)
            log[name] = ""
        except BaseException:
            log[name] = f"rank {comm.rank}: {traceback.format_exc()}"
        path.with_suffix(".part").write_text(json.dumps(log))
        path.with_suffix(".part").replace(path)
        if log[name]:
            comm.Abort(1)  # The others may be waiting for this rank in a collective.
        team_of(comm).sum(0)  # No rank may abort in the next check before all have logged this one.


if __name__ == "__main__":
    main(*sys.argv[1:])
