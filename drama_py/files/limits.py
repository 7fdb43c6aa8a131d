"""How far an input may go before it is refused. All limits lie well above real use, and count over all its files."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from drama_py.files.text.lines import Lines

INCLUDE_DEPTH = 64
INCLUDE_COUNT = 20_000  # in one deck, counting repeats
INCLUDED_BYTES = 1 << 29  # what repeated and packed includes may hold, beyond GROWTH times their size on disk
NESTING = 100  # sets made of sets, coordinate systems and parameters defined by others
# What a file claims must fit in its bytes. This caps what takes no bytes: generated ranges, unused nodes, empty rows.
UNSTORED_ITEMS = 20_000_000
GROWTH = 100  # for each byte of input: the bytes that it unpacks to, or the items that sets and instances repeat
SPARE_PARTS = 65_536  # the most parts that may be asked for where there are fewer elements than parts


class Allowance:
    """Counts the items that a deck makes without listing them."""

    def __init__(self, what: str, most: int = UNSTORED_ITEMS) -> None:
        self._what, self._most, self._used = what, most, 0.0

    def spend(self, count: float, line: "Lines") -> None:
        self._used += count
        if not self._used <= self._most:
            raise line.error(0, f"more {self._what} than the limit of {self._most}")
