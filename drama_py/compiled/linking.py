"""Link an x86-64 ELF object into one block of bytes that can run at any address.

Loading such a block takes a few lines, where LLVM's loader costs each rank 20 MB. Other systems use LLVM's.
"""

import struct
from typing import NamedTuple

MAGIC = b"\x7fELF\x02\x01"  # 64 bits, little-endian
X86_64 = 62
SYMBOL_TABLE, RELOCATIONS = 2, 4
WRITEABLE, LOADED = 1, 2
ABSOLUTE, RELATIVE, CALL = 1, 2, 4
THROUGH_TABLE = (9, 41, 42)
JUMP_THROUGH_NEXT_WORD = b"\xff\x25\x02\x00\x00\x00\xcc\xcc"


class Image(NamedTuple):
    block: bytes
    entry: int
    # Where an address must be added to a word of the block: that of a named function, or for "" of the block itself.
    fixups: list[tuple[int, str]]


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int
    entry_size: int


def _text(table: bytes, start: int) -> str:
    return table[start : table.index(0, start)].decode()


def link(elf: bytes, entry: str) -> Image | None:
    """None if the object is for another system, has variables, or needs a kind of relocation not known here."""
    if not elf.startswith(MAGIC) or struct.unpack_from("<H", elf, 18)[0] != X86_64:
        return None
    first, size, count, names_index = struct.unpack_from("<Q10xHHH", elf, 40)
    sections = [_Section(*struct.unpack_from("<IIQQQQIIQQ", elf, first + index * size)) for index in range(count)]
    contents = [elf[section.offset : section.offset + section.size] for section in sections]
    block, starts = bytearray(), dict[int, int]()

    def append(data: bytes, alignment: int) -> int:
        block.extend(bytes(-len(block) % max(alignment, 1)) + data)
        return len(block) - len(data)

    for index, section in enumerate(sections):
        name = _text(contents[names_index], section.name)
        if section.flags & LOADED and section.size and name != ".eh_frame":
            if section.flags & WRITEABLE and not name.startswith(".data.rel.ro"):
                return None
            starts[index] = append(contents[index], section.alignment)

    table = next(index for index, section in enumerate(sections) if section.kind == SYMBOL_TABLE)
    symbols = [
        (_text(contents[sections[table].link], name), starts[home] + value if home in starts else None)
        for name, home, value in struct.iter_unpack("<I2xHQ8x", contents[table])
    ]
    fixups, stubs = list[tuple[int, str]](), dict[int, int]()

    def stub(symbol: int) -> int:
        """A jump to a symbol, followed by the word that holds its address."""
        if symbol not in stubs:
            name, place = symbols[symbol]
            stubs[symbol] = append(JUMP_THROUGH_NEXT_WORD + struct.pack("<Q", place or 0), 16)
            fixups.append((stubs[symbol] + 8, name if place is None else ""))
        return stubs[symbol]

    for section, relocations in zip(sections, contents, strict=True):
        if section.kind != RELOCATIONS or section.info not in starts:
            continue
        for offset, kind, symbol, addend in struct.iter_unpack("<QIIq", relocations):
            where, (name, place) = starts[section.info] + offset, symbols[symbol]
            if kind == ABSOLUTE:
                struct.pack_into("<q", block, where, (place or 0) + addend)
                fixups.append((where, name if place is None else ""))
                continue
            if kind in THROUGH_TABLE:
                place = stub(symbol) + 8
            elif kind == CALL and place is None:
                place = stub(symbol)
            elif kind not in (RELATIVE, CALL) or place is None:
                return None
            struct.pack_into("<i", block, where, place + addend - where)
    return Image(bytes(block), next(place or 0 for name, place in symbols if name == entry), fixups)
