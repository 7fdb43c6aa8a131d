"""The calls that partition, rebalance and evaluate a host's mesh. On a piece each is collective."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import drama_py as drama
from drama_py.native.bridge.arrays import CArray, view
from drama_py.native.bridge.costs import model_of
from drama_py.native.bridge.handles import held, hold
from drama_py.native.bridge.meshes import HostMesh, mesh_of
from drama_py.native.bridge.options import keywords_of
from drama_py.native.bridge.results import RankOutcome, WholeOutcome, figure_of


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """The host asks for a result's warnings when it wants them. Only those about its input are printed."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", drama.ImbalanceWarning)
        yield messages
    for warning in caught:
        if warning.category is drama.ImbalanceWarning:
            messages.append(str(warning.message))
        elif warning.category is UserWarning:
            warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)


def arguments_of(
    host: HostMesh, costs: int, options: int = 0, call: Callable[..., Any] = drama.rebalance, **further: Any
) -> tuple[drama.Mesh, Any, dict[str, Any]]:
    """The mesh, the costs and the keywords of a call, if they are sound on every rank. Collective."""
    with host.team.agreeing() as same:
        mesh, model, keywords = host.mesh(), model_of(costs), keywords_of(options, call, **further)
        same["the list of blocks"] = list(host.blocks)
    return mesh, model, keywords


def held_outcome(host: HostMesh, answer: Any, messages: list[str]) -> int:
    kind = WholeOutcome if isinstance(answer, drama.Partition | drama.Result) else RankOutcome
    return hold(kind(host, answer, messages))


def partition(handle: int, costs: int, options: int) -> int:
    host = mesh_of(handle)
    mesh, model, keywords = arguments_of(host, costs, options, drama.partition)
    keywords.setdefault("parts", host.parts)
    with collecting_warnings() as messages:
        answer = drama.partition(mesh, model, comm=host.comm, **keywords)
    return held_outcome(host, answer, messages)


def rebalance(handle: int, costs: int, options: int) -> int:
    host = mesh_of(handle)
    mesh, model, keywords = arguments_of(host, costs, options)
    with collecting_warnings() as messages:
        answer = drama.rebalance(mesh, model, host.partition(), comm=host.comm, **keywords)
    return held_outcome(host, answer, messages)


def migrate(handle: int, destinations: CArray) -> int:
    host = mesh_of(handle)
    if host.comm is None:
        raise ValueError("only a piece can migrate, and this is a whole mesh")
    mesh, _, _ = arguments_of(host, 0)
    with host.team.agreeing():
        ranks = view(destinations, "destinations")
    return held_outcome(host, drama.migrate(mesh, ranks, comm=host.comm), [])


def evaluate(handle: int, costs: int, name: str) -> float:
    host = mesh_of(handle)
    mesh, model, _ = arguments_of(host, costs)
    report = drama.evaluate(mesh, model, host.partition(), comm=host.comm)
    with host.team.agreeing():
        return figure_of(report, name)


def checksum(handle: int) -> int:
    host = mesh_of(handle)
    number = drama.checksum(arguments_of(host, 0)[0], comm=host.comm)
    return number - (number >> 63 << 64)  # the same bits, as Fortran has no unsigned integers


def observe(forecast: int, handle: int, costs: int, step: int) -> None:
    host = mesh_of(handle)
    with host.team.agreeing():
        observer = held(forecast, drama.Forecast, "forecast")
    mesh, model, _ = arguments_of(host, costs)
    observer.observe(mesh, model, step=step, comm=host.comm)
