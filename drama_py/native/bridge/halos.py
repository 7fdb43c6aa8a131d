"""Halo exchanges on the host's arrays, in place."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import drama_py as drama
from drama_py.balance.settings import one_of
from drama_py.distributed.arguments import agreed
from drama_py.exchange.team import Team
from drama_py.native.bridge.arrays import CArray, fill, rows
from drama_py.native.bridge.balancing import arguments_of
from drama_py.native.bridge.handles import held, hold
from drama_py.native.bridge.meshes import mesh_of
from drama_py.native.bridge.results import LISTS, listed


@dataclass
class HostHalo:
    halo: Any
    team: Team
    base: int
    checks: bool = True
    started: list[Any] = field(default_factory=list)

    def entries(self, name: str) -> np.ndarray:
        if one_of(name, (*LISTS, "ghost_ids"), "the list") == "ghost_ids":
            return getattr(self.halo, name, np.zeros(0, np.int64))
        return listed(self.halo, name, self.team.size, self.base)


def _halo(handle: int) -> HostHalo:
    return held(handle, HostHalo, "halo")


def create(handle: int, costs: int, phase: str) -> int:
    host = mesh_of(handle)
    mesh, model, _ = arguments_of(host, costs)
    host.team.require_same(phase=phase)
    halo: Any = host.halo
    if phase:
        halo = drama.phase_halo(mesh, model, phase, comm=host.team)
    elif host.team.max(halo is None):
        halo = drama.node_halo(mesh, comm=host.team)
    return hold(HostHalo(halo, host.team, host.base))


def exchange(handle: int, call: str, width: int, values: CArray) -> None:
    host = _halo(handle)

    def check() -> dict[str, np.ndarray]:
        array = rows(values, host.halo.rows, width, "the array")
        if call.endswith("add") and array.dtype == np.uint8:
            raise ValueError("a halo cannot add bytes")
        return {"the array": array}

    (array,) = agreed(host.team, check, call=call) if host.checks else check().values()
    if started := getattr(host.halo, call)(array, check=False):
        host.started.append(started)


def finish(handle: int) -> None:
    started = _halo(handle).started
    while started:
        started.pop(0).finish()


def set_checks(handle: int, checks: int) -> None:
    _halo(handle).checks = bool(checks)


def count(handle: int, name: str) -> int:
    return len(_halo(handle).entries(name))


def get(handle: int, name: str, values: CArray) -> None:
    fill(values, _halo(handle).entries(name), repr(name))
