"""Send the rows of several tables at once, in one message to each rank that gets any."""

from collections.abc import Sequence

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.exchange.team import Team

# First a rank for each row, as int32, and then the columns. A column's rows are whole multiples of four bytes,
# and it has the same dtype and trailing shape on every rank, even where it is empty.
Table = Sequence[np.ndarray]


@lean_kernel
def _count(ranks: np.ndarray, counts: np.ndarray) -> None:
    for rank in ranks:
        counts[rank] += 1


@lean_kernel
def _pack(column: np.ndarray, width: int, ranks: np.ndarray, cursors: np.ndarray, buffer: np.ndarray) -> None:
    """Append each row, of `width` words, to the message for its rank."""
    for row in range(len(ranks)):
        at = cursors[ranks[row]]
        for word in range(width):
            buffer[at + word] = column[row * width + word]
        cursors[ranks[row]] = at + width


@lean_kernel
def _unpack(buffer: np.ndarray, cursors: np.ndarray, counts: np.ndarray, width: int, column: np.ndarray) -> None:
    """Fill a column with the next `counts` rows of each message."""
    filled = 0
    for message in range(len(cursors)):
        length = counts[message] * width
        for word in range(length):
            column[filled + word] = buffer[cursors[message] + word]
        cursors[message] += length
        filled += length


def _words(column: np.ndarray) -> np.ndarray:
    return column.ravel().view(np.int32)


def _width(column: np.ndarray) -> int:
    return column.itemsize * (column.shape[1] if column.ndim > 1 else 1) // 4


def _sizes(ranks: Sequence[np.ndarray], widths: np.ndarray, team: Team) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ranks named, and for each its rows by table and the words of its message, which lists those first."""
    counts = np.zeros((len(ranks), team.size), np.int32)
    for named, tally in zip(ranks, counts, strict=True):
        _count(named, tally)
    partners = np.flatnonzero(counts.any(axis=0))
    counts = counts[:, partners]
    return partners, counts, len(ranks) + widths @ counts


def _messages(buffer: np.ndarray, ranks: np.ndarray, sizes: np.ndarray) -> dict[int, np.ndarray]:
    data, ends = buffer.view(np.uint8), (4 * sizes.cumsum()).tolist()
    return {rank: data[start:end] for rank, start, end in zip(ranks.tolist(), [0, *ends], ends, strict=False)}


def post(team: Team, tables: Sequence[Table], senders: Sequence[np.ndarray] | None = None) -> list[list[np.ndarray]]:
    """The tables that come to this rank, each with its rows' senders first. Collective.

    Rows are ordered by sender and then as they were sent. It waits for other ranks twice, or only once where
    `senders` names, for each table and in any order, the sender of every row that will come.
    """
    channel, me, header = team._channel, team.rank, np.arange(len(tables))[:, np.newaxis]
    widths = np.array([sum(map(_width, table[1:])) for table in tables])
    targets, counts, sizes = _sizes([table[0] for table in tables], widths, team)
    buffer, starts, cursors = np.empty(sizes.sum(), np.int32), sizes.cumsum() - sizes, np.empty(team.size, np.int64)
    buffer[starts + header], cursors[targets] = counts, starts + len(tables)
    for ranks, *columns in tables:
        for column in columns:
            _pack(_words(column), _width(column), ranks, cursors, buffer)
    outgoing = _messages(buffer, targets, sizes)

    if senders is None:
        told = dict(zip(targets.tolist(), sizes.tolist(), strict=True))
        heard = {me: told.pop(me)} if me in told else {}
        heard |= channel.announce(told) if channel else {}
        sources, sizes = np.array(sorted(heard.items()), np.int64).reshape(-1, 2).T
    else:
        sources, _, sizes = _sizes(senders, widths, team)
    buffer = np.empty(sizes.sum(), np.int32)
    incoming = _messages(buffer, sources, sizes)
    if me in outgoing:
        incoming.pop(me)[:] = outgoing.pop(me)
    if channel:
        channel.swap(outgoing.items(), incoming.items())
    del outgoing

    starts, sources, arrived = sizes.cumsum() - sizes, sources.astype(np.int32), []
    cursors = starts + len(tables)
    for table, counts in zip(tables, buffer[starts + header], strict=True):
        arrived.append([sources.repeat(counts)])
        for model in table[1:]:
            arrived[-1].append(np.empty((len(arrived[-1][0]), *model.shape[1:]), model.dtype))
            _unpack(buffer, cursors, counts, _width(model), _words(arrived[-1][-1]))
    return arrived


def gather_numbers(team: Team, numbers: Sequence[int]) -> np.ndarray:
    """A row of equally many int64 from every rank, in one wait. Collective."""
    mine = np.array(numbers, np.int64)
    return team._channel.gather_equal(mine) if team._channel else mine[np.newaxis]


def gather_bytes(team: Team, mine: bytes, sizes: np.ndarray) -> bytes:
    """All ranks' bytes, whose `sizes` all of them know, in one wait. Collective."""
    if team._channel is None:
        return mine
    everything = np.empty(sizes.sum(), np.uint8)
    team._channel.gather(np.frombuffer(mine, np.uint8), sizes, everything)
    return everything.tobytes()
