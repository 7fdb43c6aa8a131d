"""Send the rows of several tables at once, in one message to each rank that gets any."""

from collections.abc import Sequence

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.exchange.buffers import rows_like
from drama_py.exchange.route import Runs, runs_of, scatter
from drama_py.exchange.team import Team

# First a rank for each row, as int32, and then the columns. A column's rows are whole multiples of four bytes,
# and it has the same dtype and trailing shape on every rank, even where it is empty.
Table = Sequence[np.ndarray]


@lean_kernel
def _count(ranks: np.ndarray, counts: np.ndarray) -> None:
    for rank in ranks:
        counts[rank] += 1


@lean_kernel
def _lay_out(counts: np.ndarray, widths: np.ndarray, cursors: np.ndarray, named: np.ndarray, buffer: np.ndarray) -> int:
    """Begin each rank's message with its `counts` by table. Lists the ranks that get one, and the lengths."""
    listed = start = 0
    for rank in range(counts.shape[1]):
        rows = words = 0
        for table in range(len(counts)):
            rows, words = rows + counts[table, rank], words + 1 + counts[table, rank] * widths[table]
        if rows:
            for table in range(len(counts)):
                buffer[start + table] = counts[table, rank]
            cursors[rank], named[0, listed], named[1, listed] = start + len(counts), rank, words
            listed, start = listed + 1, start + words
    return listed


@lean_kernel
def _pack(column: np.ndarray, width: int, ranks: np.ndarray, cursors: np.ndarray, buffer: np.ndarray) -> None:
    """Append each row, of `width` words, to the message for its rank."""
    first = 0
    for end in range(1, len(ranks) + 1):
        if end == len(ranks) or ranks[end] != ranks[first]:  # Rows for one rank mostly come in runs.
            run, room = column[first * width : end * width], buffer[cursors[ranks[first]] :]
            for word in range(len(run)):
                room[word] = run[word]
            cursors[ranks[first]] += len(run)
            first = end


@lean_kernel
def _unpack(buffer: np.ndarray, cursors: np.ndarray, counts: np.ndarray, width: int, column: np.ndarray) -> None:
    """Fill a column with the next `counts` rows of each message."""
    filled = 0
    for message in range(len(cursors)):
        length, run, room = counts[message] * width, buffer[cursors[message] :], column[filled:]
        for word in range(length):
            room[word] = run[word]
        cursors[message] += length
        filled += length


def _words(column: np.ndarray) -> np.ndarray:
    return column.ravel().view(np.int32)


def _width(column: np.ndarray) -> int:
    return column.itemsize * (column.shape[1] if column.ndim > 1 else 1) // 4


def _packed(tables: Sequence[Table], size: int) -> tuple[np.ndarray, Runs]:
    """The words of all messages, and the run of them for each rank."""
    counts, widths = np.zeros((len(tables), size), np.int32), [sum(map(_width, table[1:])) for table in tables]
    rows = words = 0
    for table, width, tally in zip(tables, widths, counts, strict=True):
        _count(table[0], tally)
        rows, words = rows + len(table[0]), words + len(table[0]) * width
    buffer = np.empty(words + len(tables) * min(rows, size), np.int32)
    cursors, named = np.empty(size, np.int64), np.empty((2, size), np.int64)
    listed = _lay_out(counts, np.array(widths), cursors, named, buffer)
    for ranks, *columns in tables:
        for column in columns if len(ranks) else ():
            _pack(_words(column), _width(column), ranks, cursors, buffer)
    return buffer, runs_of(*named[:, :listed].tolist())


def post(team: Team, tables: Sequence[Table], senders: Sequence[np.ndarray] | None = None) -> list[list[np.ndarray]]:
    """The tables that come to this rank, each with its rows' senders first. Collective, with one synchronisation.

    Rows are ordered by sender and then as they were sent. Only ranks with rows for each other talk if `senders`
    names, in any order and with repeats, every rank from which a row will come.
    """
    known = None
    if senders is not None:
        tally = np.zeros(team.size, np.int32)
        for ranks in senders:
            _count(ranks, tally)
        known = tally.nonzero()[0].tolist()
    buffer, runs = scatter(team._channel, *_packed(tables, team.size), known)
    sources, starts = np.array(list(runs), np.int32), np.array([run.start for run in runs.values()], np.int64)
    cursors, arrived = starts + len(tables), []
    for table, counts in zip(tables, buffer[np.arange(len(tables))[:, np.newaxis] + starts], strict=True):
        arrived.append([sources.repeat(counts)])
        for model in table[1:]:
            arrived[-1].append(column := rows_like(model, len(arrived[-1][0])))
            if len(column):
                _unpack(buffer, cursors, counts, _width(model), _words(column))
    return arrived


def gather_bytes(team: Team, mine: bytes, sizes: np.ndarray) -> bytes:
    """All ranks' bytes, whose `sizes` all of them know, in one synchronisation. Collective."""
    if team._channel is None:
        return mine
    everything = np.empty(sizes.sum(), np.uint8)
    team._channel.gather(np.frombuffer(mine, np.uint8), sizes, everything)
    return everything.tobytes()
