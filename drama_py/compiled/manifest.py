"""Which kernels a call is going to need, so that they can be compiled side by side before it reaches them.

`drama warmup --record` writes the manifest from what it sees. It is only a hint: a kernel that it lacks or has wrong is
compiled when it is reached, on one core.
"""

import functools
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from drama_py.compiled import cache
from drama_py.compiled.jobs import Job, kernel_named

PATH = Path(__file__).with_name("manifest.json")


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


@functools.cache
def _read() -> dict[str, Any]:
    """Its kernels come largest first. Its calls are what users often do, and its others all further uses."""
    try:
        return json.loads(PATH.read_text()) | {"written_at": PATH.stat().st_mtime}
    except (OSError, ValueError):
        return {"kernels": {}, "calls": {}, "others": {}, "written_at": 0}


def _jobs(wanted: set[str] | None) -> list[Job]:
    manifest = _read()
    known = {name: (_tuples(arguments), 0.0) for name, arguments in manifest["kernels"].items()}
    for entry in sorted(cache.entries(), key=lambda entry: entry.asked_at):
        if entry.asked_at > manifest["written_at"]:  # The code has changed since, and the cache knows better.
            known[entry.kernel] = entry.arguments, entry.asked_at
    kernels = {name: kernel_named(name) for name in known if wanted is None or name in wanted}
    return [Job(kernel, *known[name]) for name, kernel in kernels.items() if kernel]


def everything() -> list[Job]:
    return _jobs(None)


def needed_with(job: Job) -> list[Job]:
    """The other kernels that every known use of this one needs as well."""
    calls, others = (
        [set(names) for names in _read()[kind].values() if job.name in names] for kind in ("calls", "others")
    )
    return _jobs(set.intersection(*calls, *others) - {job.name}) if calls else []


def write(calls: Mapping[str, Iterable[Job]], others: Mapping[str, Iterable[Job]]) -> None:
    def size(job: Job) -> int:
        code = cache.find(job.key, None)
        return len(code.code) if code else 0

    jobs = {job.name: job for used in (*calls.values(), *others.values()) for job in used}
    sections: dict[str, dict[str, Any]] = {
        kind: {use: sorted({job.name for job in used}) for use, used in uses.items()}
        for kind, uses in (("calls", calls), ("others", others))
    }
    sections["kernels"] = {job.name: job.arguments for job in sorted(jobs.values(), key=size, reverse=True)}
    texts = [
        f'"{kind}": {{\n'
        + ",\n".join(f'"{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in lines.items())
        for kind, lines in sections.items()
    ]
    PATH.write_text("{" + "\n},\n".join(texts) + "\n}}\n")
