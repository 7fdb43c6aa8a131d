"""Send each record to the `logging` module and to the run's file."""

import logging
from pathlib import Path

from costmodel.textfile import PathLike
from drama_py.monitor import dashboard
from drama_py.monitor.records import Record, Run, line

logger = logging.getLogger("drama_py.monitor")


class Journal:
    """The file is opened for each record, so it is complete whenever the job is killed and needs no closing."""

    def __init__(self, run: Run, path: PathLike | None) -> None:
        self._run = run
        self._path = None if path is None else Path(path).absolute()
        if self._path:
            self._path.write_text(line(run), encoding="ascii")
        logger.info("%s", dashboard.heading(run))

    def write(self, record: Record) -> None:
        if logger.isEnabledFor(logging.INFO):
            # One message a line, so that a log format's prefix leaves the columns aligned.
            for text in dashboard.describe(record, self._run).split("\n"):
                logger.info("%s", text)
        if self._path:
            try:
                with self._path.open("a", encoding="ascii") as file:
                    file.write(line(record))
            except OSError as error:  # A full disk must not end the simulation.
                logger.warning("the run's log ends here, because %s cannot be written: %s", self._path, error)
                self._path = None
