"""The ranks that work together, and their collectives over arrays. One process is a team of one."""

import builtins
import contextlib
import functools
import json
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.compiled.threads import thread_count
from drama_py.exchange import mpi
from drama_py.exchange.buffers import digest, empty_rows, raw, row_bytes, row_format, rows_like
from drama_py.exchange.differences import Facts, first_difference
from drama_py.exchange.route import Delivery, deliver

Call = TypeVar("Call", bound=Callable[..., Any])

SMALL_BYTES = 1 << 15  # Up to this size in all, a reduction gathers its terms: one collective, not two or three.
ALIGNMENT = 16  # bytes, of arrays that share a buffer
EAGER_BYTES = 4096  # of a rank's rows that are gathered with their counts, while that is small in all
_UFUNCS: dict[str, np.ufunc] = {"SUM": np.add, "MAX": np.maximum, "MIN": np.minimum}


def team_of(comm: Any) -> "Team":
    """The team of an intracommunicator, or of this process alone for None. Collective."""
    if isinstance(comm, Team):
        return comm
    return Team(None) if comm is None else mpi.attached(comm, Team)


def collective(call: Call) -> Call:
    """Runs a public call in `Team.together`. The team is that of `comm=`, or else its first argument or that one's."""

    @functools.wraps(call)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        first = arguments[0] if arguments else None
        teams = first, getattr(first, "_team", None), getattr(first, "team", None)
        comm = keywords.get("comm", next((team for team in teams if isinstance(team, Team)), None))
        name = call.__qualname__ if keywords.get("check", True) else f"{call.__qualname__}(check=False)"
        with team_of(comm).together(name):
            return call(*arguments, **keywords)

    return cast(Call, guarded)


class Team:
    """Every method is collective: all ranks call it, in the same order. Arrays travel as buffers."""

    def __init__(self, channel: mpi.Channel | None) -> None:
        self._channel = channel if channel and channel.size > 1 else None
        self.rank = channel.rank if channel else 0
        self.size = channel.size if channel else 1
        self.counts = channel.counts if channel else mpi.Counts()
        self.prepared: Any = None  # what `distributed.prepared` keeps between calls

    @property
    def threads(self) -> int:
        """How many threads this rank may use without oversubscribing its node. Not collective."""
        return max(1, min(thread_count(), int(self._channel.cores))) if self._channel else thread_count()

    @property
    def piece_bytes(self) -> int:
        """The longest message. Set it to the same value on every rank."""
        return self._channel.piece_bytes if self._channel else mpi.PIECE_BYTES

    @piece_bytes.setter
    def piece_bytes(self, size: int) -> None:
        if self._channel:
            self._channel.piece_bytes = size

    def time_waits(self) -> None:
        """From now on, add the CPU time of every wait to `counts`. Not collective."""
        if self._channel:
            self._channel.timed = True

    def sum(self, values: Any) -> Any:
        """The elementwise sum over ranks: a new array or a scalar, with the same bits on every rank."""
        values = np.asarray(values)
        return self._combine(values.astype(np.int64) if values.dtype == bool else values, "SUM")

    def max(self, values: Any) -> Any:
        return self._combine(np.asarray(values), "MAX")

    def min(self, values: Any) -> Any:
        return self._combine(np.asarray(values), "MIN")

    def _combine(self, values: np.ndarray, operation: str) -> Any:
        # Ranks compare dtypes, because NumPy gives an empty rank integers where the others have floats.
        channel, kind = self._channel, ord(values.dtype.char)
        if channel is None:
            result = values.copy()
        elif 8 * (values.size + 1) * self.size <= SMALL_BYTES:
            words = np.empty(values.size + 1, np.int64)
            words[0] = kind
            words[1:].view(_wide(kind))[:] = values.ravel()
            terms, dtype = _decoded(channel.gather_equal(words))
            result = _UFUNCS[operation].reduce(terms, axis=0).astype(dtype).reshape(values.shape)
        else:
            kinds = np.array([kind, -kind])
            channel.combine(kinds, "MAX")
            dtype = np.result_type(chr(kinds[0]), chr(-kinds[1]))
            vector: np.ndarray = values.astype(_wide(ord(dtype.char)), order="C").reshape(-1)
            channel.combine(vector, operation)
            result = vector.astype(dtype, copy=False).reshape(values.shape)
        return result if result.ndim else result.item()

    def offset(self, count: int) -> int:
        """The sum of the counts of all lower ranks."""
        return self._channel.sum_before(count) if self._channel else 0

    def gather_all(self, rows: Any) -> np.ndarray:
        """The rows of all ranks, concatenated in rank order."""
        rows = np.ascontiguousarray(rows)
        if self._channel is None:
            return rows.copy()
        counts, formats = self._channel.gather_equal(np.array([len(rows), digest(row_format(rows))])).T
        if (formats != formats[0]).any():
            rows = self.alike(rows, "the array")
        everything = rows_like(rows, int(counts.sum()))
        self._channel.gather(raw(rows), counts * everything[:1].nbytes, raw(everything))
        return everything

    def gather_together(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """`gather_all` for each array. Each must have one dtype and trailing shape on all ranks.

        It takes one synchronisation if every rank's rows fit behind their counts, and otherwise two.
        """
        if self._channel is None:
            return list(arrays)
        head, widths = 8 * len(arrays), np.array([row_bytes(array) for array in arrays])
        room, counts = min(EAGER_BYTES, 2 * SMALL_BYTES // self.size), np.array([len(a) for a in arrays], np.int64)
        mine = np.frombuffer(
            b"".join([*(np.ascontiguousarray(a).data for a in (counts, *arrays)), bytes(room)]), np.uint8
        )
        everything = self._channel.gather_equal(mine[: head + room])
        counts = everything[:, :head].copy().view(np.int64)
        sizes = counts @ widths
        if sizes.max() <= room:
            cursors = np.arange(head, everything.size + head, head + room)
        else:
            everything, cursors = np.empty(sizes.sum(), np.uint8), sizes.cumsum() - sizes
            self._channel.gather(mine[head : len(mine) - room], sizes, everything)
        joined, places = np.empty(everything.size + ALIGNMENT * len(arrays), np.uint8), np.empty((len(arrays), 2), int)
        join_runs(everything.ravel(), cursors, counts, widths, joined, places)
        return [
            np.ndarray((count, *array.shape[1:]), array.dtype, joined, start)
            for array, (start, count) in zip(arrays, places.tolist(), strict=True)
        ]

    def sum_and_gather(self, terms: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
        """The `sum` of float64 `terms`, and then `gather_together`. A few terms travel with the rows."""
        if terms.nbytes * self.size > SMALL_BYTES:
            return [self.sum(terms), *self.gather_together(*arrays)]
        everyones, *gathered = self.gather_together(terms[np.newaxis], *arrays)
        return [np.add.reduce(everyones), *gathered]

    def gather_equal(self, vector: np.ndarray) -> np.ndarray:
        """A row from every rank, in one synchronisation. The vector must have one dtype and length on all."""
        return self._channel.gather_equal(vector) if self._channel else vector[np.newaxis]

    def overwrite(self, arrays: list[np.ndarray], root: int) -> None:
        """Fill contiguous arrays, whose shapes are the same on all ranks, with the root's, in one broadcast."""
        if self._channel:
            data, start = np.concatenate([raw(array) for array in arrays]), 0
            self._channel.broadcast(data, root)
            for array in arrays if self.rank != root else ():
                raw(array)[:], start = data[start : start + array.nbytes], start + array.nbytes

    def alike(self, rows: np.ndarray, name: str) -> np.ndarray:
        """`rows`, in the others' dtype and trailing shape if it is empty. A ValueError if ranks with rows differ."""
        described = self.gather_json([len(rows) > 0, row_format(rows)])
        formats = [(rank, form) for rank, (filled, form) in enumerate(described) if filled] or [(0, described[0][1])]
        first, common = formats[0]
        for rank, form in formats:
            if form != common:
                one, other = (empty_rows(0, text) for text in (common, form))
                raise ValueError(
                    f"{name} differs between ranks: its rows are {one.dtype} of shape {one.shape[1:]} on rank {first}, "
                    f"but {other.dtype} of shape {other.shape[1:]} on rank {rank}"
                )
        return rows if len(rows) else empty_rows(0, common)

    def broadcast(self, array: Any, root: int = 0) -> np.ndarray:
        """A copy of the root's array. What the other ranks pass is ignored."""
        if self._channel is None:
            return np.array(array)
        mine = np.array(array if self.rank == root else 0, order="C")[np.newaxis]
        described = self.broadcast_json(row_format(mine), root)
        result = mine if self.rank == root else empty_rows(1, described)
        self._channel.broadcast(raw(result), root)
        return result.reshape(result.shape[1:])

    def broadcast_json(self, value: Any, root: int = 0) -> Any:
        """The root's small description, as it comes back from JSON."""
        text = _encoded(value if self.rank == root else None)
        if self._channel:
            length = np.array([len(text)])
            self._channel.broadcast(length, root)
            text = np.resize(text, length[0])
            self._channel.broadcast(text, root)
        return json.loads(text.tobytes())

    def gather_json(self, value: Any) -> list[Any]:
        """Every rank's small description, as it comes back from JSON."""
        return [json.loads(line) for line in self.gather_all(_encoded(value)).tobytes().splitlines()]

    def deliver(self, destinations: np.ndarray, *arrays: np.ndarray) -> Delivery:
        """Send row `i` of each array to rank `destinations[i]`. Only ranks with rows for each other talk.

        An array must have the same dtype and trailing shape on every rank, even where it is empty.
        """
        return deliver(self._channel, destinations, arrays)

    @contextlib.contextmanager
    def together(self, call: str = "a collective call") -> Iterator[None]:
        """An exception leaves the block only if all ranks raise one at the same point. Otherwise the job ends.

        The block is the public `call` of that name. Its first collective exchange raises a ValueError on every rank
        if they are in different calls. That costs one synchronisation, unless the exchange is that of `agreeing`.
        """
        channel = self._channel
        if channel is None:
            yield
            return
        outer = channel.calls.enter(call)
        try:
            yield
        except GeneratorExit:
            raise
        except BaseException as error:
            channel.watch.settle(error)
            raise
        finally:
            channel.calls.leave(outer)

    def begin(self, call: str) -> None:
        """Within `together`, go on under another name after the application has had control. It sends nothing."""
        if self._channel:
            self._channel.calls.enter(call)

    @contextlib.contextmanager
    def agreeing(self) -> Iterator[dict[str, Any]]:
        """An exception in the block on any rank is raised on all, naming the lowest such rank.

        The block itself must not be collective: a rank that fails would leave the others waiting in it. What it
        puts into the dict that it is given must be the same on all ranks, as in `require_same`, at no further cost.
        """
        same: dict[str, Any] = {}
        if self._channel is None:
            yield same
            return
        failure = None
        try:
            yield same
        except (Exception, SystemExit) as error:
            failure = error
        if not self.agree(failure, digest(same) if same and not failure else 0):
            self.require_same(**same)

    def agree(self, failure: BaseException | None, summary: int) -> bool:
        """Raise the lowest failing rank's failure on every rank. Otherwise return whether the digests are all equal."""
        failed, same = self._channel.agree(failure is not None, summary) if self._channel else (bool(failure), True)
        if failed:
            self.raise_together(failure, self.min(self.size if failure is None else self.rank))
        return same

    def raise_together(self, failure: BaseException | None, culprit: int) -> None:
        """Raise rank `culprit`'s failure on every rank. A culprit of `size` means that there is none."""
        if culprit < self.size:
            kind, message = self.broadcast_json(_described(failure) if failure else None, culprit)
            named = self.size == 1 or message.startswith("on rank ")
            error = getattr(builtins, kind)(message if named else f"on rank {culprit}: {message}")
            raise self._shared(error) from failure

    def _shared(self, error: BaseException) -> BaseException:
        if self._channel:
            self._channel.watch.mark_shared(error)
        return error

    def require_same(self, **values: Any) -> None:
        """Raise a ValueError on every rank if one of these arguments differs between ranks."""
        if self._channel is None:
            return
        digests = {name: digest(value) for name, value in values.items()}
        if self.agree(None, digest(digests)):
            return
        everyone = self.gather_json(digests)
        rank, theirs = next((rank, theirs) for rank, theirs in enumerate(everyone) if theirs != everyone[0])
        if theirs.keys() != everyone[0].keys():
            raise ValueError(f"the call differs between ranks: rank {rank} is not in the same one as rank 0")
        name = next(name for name, expected in everyone[0].items() if theirs[name] != expected)

        def compare(facts: Facts) -> tuple[Facts, Facts]:
            return self.broadcast_json(facts, 0), self.broadcast_json(facts, rank)

        path, first, other = first_difference(values[name], compare)
        part = name + path if path else "it"
        raise ValueError(f"{name} differs between ranks: {part} is {first} on rank 0 but {other} on rank {rank}")


@lean_kernel
def join_runs(
    source: np.ndarray,
    cursors: np.ndarray,
    counts: np.ndarray,
    widths: np.ndarray,
    joined: np.ndarray,
    places: np.ndarray,
) -> None:
    """Sort bytes that are ordered by rank and then by array the other way round. Notes each array's start and rows."""
    filled = 0
    for array in range(len(widths)):
        filled += -filled % ALIGNMENT
        places[array, 0], places[array, 1] = filled, 0
        for rank in range(len(cursors)):
            length, run, room = counts[rank, array] * widths[array], source[cursors[rank] :], joined[filled:]
            for index in range(length):
                room[index] = run[index]
            filled += length
            cursors[rank] += length
            places[array, 1] += counts[rank, array]


def _wide(kind: int) -> type:
    return np.float64 if chr(kind) in "efd" else np.uint64 if chr(kind) in "LQ" else np.int64


def _decoded(words: np.ndarray) -> tuple[np.ndarray, np.dtype]:
    """Rows of a dtype's letter and 8-byte numbers, as those numbers and their common dtype."""
    kinds = words[:, 0].tolist()
    if len(set(kinds)) == 1:
        return words[:, 1:].view(_wide(kinds[0])), np.dtype(chr(kinds[0]))
    terms = np.array([row[1:].view(_wide(kind)) for row, kind in zip(words, kinds, strict=True)])
    return terms, np.result_type(*map(chr, set(kinds)))


def _encoded(value: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(value, default=lambda array: array.tolist()).encode() + b"\n", np.uint8)


def _described(error: BaseException) -> tuple[str, str]:
    """The nearest built-in type that is made from a message alone, and the message."""
    plain = (kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
    kind = next(kind for kind in plain if not issubclass(kind, UnicodeError | BaseExceptionGroup))
    if isinstance(error, SystemExit) and not isinstance(error.code, str):
        return kind.__name__, f"exit({error.code}) was called"
    return kind.__name__, str(error) or type(error).__name__
