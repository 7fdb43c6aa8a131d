"""Record a release, so that later ones are tested against it.

With the release installed, or first on PYTHONPATH, run from `tests`:  python -m release.record release/VERSION
A recorded folder is never edited afterwards.
"""

import json
import sys
from pathlib import Path

from release import formats, interface


def _write(path: Path, entries: dict) -> None:
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(folder: Path) -> None:
    folder.mkdir()
    formats.write_files(folder)
    _write(folder / "meanings.json", formats.meanings(folder))
    _write(
        folder / "outputs.json", {each: formats.json_output(each, folder) for each in formats.EXACT + formats.SEARCHED}
    )
    _write(folder / "names.json", interface.callables(folder))
    _write(folder / "flags.json", interface.flags())


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
