"""Give every rank's piece the same blocks, type labels and optional columns, or say why that cannot be."""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from drama_py.exchange.tables import gather_bytes
from drama_py.exchange.team import Team
from drama_py.mesh.checks import Label, Labels
from drama_py.mesh.columns import shallow_copy, with_blocks
from drama_py.mesh.elements import FREE, Elements
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.shapes import VIRTUAL
from drama_py.mesh.weights import in_phases, weight_columns


class _Block(NamedTuple):
    filled: bool
    shape: str
    width: int
    follows: int | None
    weightless: bool
    names: list[Label]
    fixed: bool
    groups: bool
    weighted: list[str]  # the phases, as in `weight_columns`


class _Piece(NamedTuple):
    filled: bool
    dimension: int | None
    owners: bool
    names: list[Label]
    weighted: list[str]
    neighbours: bool
    corner_fault: str
    blocks: list[_Block]


class Outline(NamedTuple):
    """What kinds of things a piece holds."""

    piece: _Piece
    text: bytes  # a line of JSON
    kind: int  # a digest of all but which blocks are empty

    def summary(self) -> tuple[int, int, int]:
        return self.kind, _digest(self.text), len(self.text)


def _digest(text: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(text, digest_size=7).digest(), "little")


def outline_of(mesh: Mesh) -> Outline:
    piece = _described(mesh)
    text = json.dumps(piece, default=lambda number: number.item()).encode() + b"\n"
    return Outline(piece, text, _digest(ascii([piece[1:-1], [block[1:] for block in piece.blocks]]).encode()))


def _described(mesh: Mesh) -> _Piece:
    blocks = [
        _Block(
            *(len(block) > 0, block.shape, block.nodes.shape[1], block.follows, block.weightless),
            *(list(block.labels.names), block.fixed is not None, block.groups is not None),
            list(weight_columns(block.weights)),
        )
        for block in mesh.blocks
    ]
    dimension = None if mesh.points is None else mesh.points.shape[1]
    return _Piece(
        *(mesh.node_count > 0, dimension, mesh.node_owners is not None, list(mesh.node_labels.names)),
        *(list(weight_columns(mesh.node_weights)), mesh.neighbours is not None, mesh._corner_fault, blocks),
    )


def _filled(by_rank: dict[int, Any]) -> dict[int, Any]:
    """The outlines that count: an empty array says little about its columns, so those only where all are empty."""
    return {rank: item for rank, item in by_rank.items() if item.filled} or dict([next(iter(by_rank.items()))])


def _same(what: str, by_rank: dict[int, Any], field: str | None = None) -> Any:
    (first, value), *others = ((rank, getattr(item, field) if field else item) for rank, item in by_rank.items())
    for rank, other in others:
        if other != value:
            raise ValueError(f"{what} differs between ranks: {value!r} on rank {first}, but {other!r} on rank {rank}")
    return value


def _all_names(by_rank: dict[int, Any]) -> list[Label]:
    return list(dict.fromkeys(name for item in by_rank.values() for name in item.names))


def weighted_phases(what: str, by_rank: dict[int, list[str]]) -> list[str]:
    """The phases for which any rank has weights."""
    forms = {rank: phases for rank, phases in by_rank.items() if phases}
    if forms:
        _same(f"the form of {what}", {rank: "one array" if form == [""] else "a dict" for rank, form in forms.items()})
    return list(dict.fromkeys(phase for form in forms.values() for phase in form))


def _common_block(position: int, by_rank: dict[int, _Block]) -> _Block:
    where, filled = f"block {position}", _filled(by_rank)
    shape = _same(f"the shape of {where}", by_rank, "shape")
    widest = max(block.width for block in filled.values())
    return _Block(
        filled=True,
        shape=shape,
        width=widest if shape == VIRTUAL else _same(f"the number of nodes per element in {where}", filled, "width"),
        follows=_same(f"follows= of {where}", filled, "follows"),
        weightless=_same(f"weightless= of {where}", filled, "weightless"),
        names=_all_names(filled),
        fixed=any(block.fixed for block in filled.values()),
        groups=any(block.groups for block in filled.values()),
        weighted=weighted_phases(f"weights= of {where}", {rank: block.weighted for rank, block in filled.items()}),
    )


def _common(pieces: dict[int, _Piece]) -> _Piece:
    filled = _filled(pieces)
    holders = {rank: piece.blocks for rank, piece in pieces.items() if any(block.filled for block in piece.blocks)}
    holders = holders or {rank: piece.blocks for rank, piece in pieces.items() if piece.blocks} or {0: []}
    count = _same("the number of blocks (a block may be empty)", {rank: len(held) for rank, held in holders.items()})
    return _Piece(
        filled=True,
        dimension=_same("the number of coordinates in points", filled, "dimension"),
        owners=_same("whether node_owners is given", filled, "owners"),
        names=_all_names(filled),
        weighted=weighted_phases("node_weights", {rank: piece.weighted for rank, piece in filled.items()}),
        neighbours=any(piece.neighbours for piece in pieces.values()),
        corner_fault=max(piece.corner_fault for piece in pieces.values()),
        blocks=[_common_block(at, {rank: held[at] for rank, held in holders.items()}) for at in range(count)],
    )


def _relabelled(labels: Labels, names: list[Label]) -> Labels:
    if list(labels.names) == names[: len(labels.names)] or not len(labels.codes):
        return Labels(tuple(names), labels.codes)
    codes = {name: code for code, name in enumerate(names)}
    return Labels(tuple(names), np.array([codes[name] for name in labels.names], np.int32)[labels.codes])


def _conformed(block: Elements | None, common: _Block, first_id: int) -> Elements:
    """The block as all ranks will see it. It shares the arrays that need no change."""
    if block is None or not len(block):
        nodes = np.zeros((0, common.width), np.int32)
        block = Elements(common.shape, nodes, follows=common.follows, weightless=common.weightless)
    block = shallow_copy(block)
    block.labels = _relabelled(block.labels, common.names)
    if missing := common.width - block.nodes.shape[1]:
        block.nodes = np.pad(block.nodes, ((0, 0), (0, missing)), mode="edge")
    if block.ids is None:
        block.ids = np.arange(first_id, first_id + len(block))
    if common.fixed and block.fixed is None:
        block.fixed = np.full(len(block), FREE, np.int32)
    if common.groups and block.groups is None:
        block.groups = np.full(len(block), FREE, np.int64)
    block.weights = in_phases(block.weights, common.weighted, len(block))
    return block


def has_ids(mesh: Mesh) -> bool:
    elements = all(block.ids is not None or not len(block) for block in mesh.blocks)
    return elements and (mesh.node_ids is not None or not mesh.node_count)


def check_ids(mesh: Mesh, alone: bool) -> None:
    """Ids may be left out only where this rank is `alone` in holding anything."""
    if mesh.node_ids is None and mesh.node_count and not alone:
        raise ValueError("the piece has no node_ids; global ids say which nodes the ranks share")
    named = {at: block.ids is not None for at, block in enumerate(mesh.blocks) if len(block)}
    if not all(named.values()) and (any(named.values()) or not alone):
        at = min(named, key=named.__getitem__)
        raise ValueError(f"block {at} ({mesh.blocks[at].shape}) has no ids; every element needs a global id")


def common_outline(mine: Outline, everyones: np.ndarray, team: Team) -> _Piece:
    """The outline of the whole mesh, given the summary of each rank's. Collective.

    Of the ranks that have the same outline only the first sends it, and none does where all are of one kind.
    """
    kinds, digests, lengths = everyones.T
    if (kinds == mine.kind).all():
        is_full = mine.piece.filled and all(block.filled for block in mine.piece.blocks)
        return mine.piece if is_full else _common({0: mine.piece})
    speakers, sizes = np.sort(np.unique(digests, return_index=True)[1]), np.zeros(team.size, np.int64)
    sizes[speakers] = lengths[speakers]
    lines = gather_bytes(team, mine.text[: sizes[team.rank]], sizes).splitlines()
    pieces = (_Piece._make([*fields, list(map(_Block._make, blocks))]) for *fields, blocks in map(json.loads, lines))
    return _common(dict(zip(speakers.tolist(), pieces, strict=True)))


def conformed(mesh: Mesh, common: _Piece) -> Mesh:
    """The piece with the blocks, labels and columns of the whole mesh. Missing ids are its indices."""
    given = (
        zip(mesh.blocks, mesh.block_starts, strict=False) if mesh.element_count else [(None, 0)] * len(common.blocks)
    )
    blocks = [_conformed(block, shared, first) for (block, first), shared in zip(given, common.blocks, strict=True)]
    piece = with_blocks(mesh if mesh.node_count else Mesh(None, []), blocks)
    piece._corner_fault = common.corner_fault
    piece.node_labels = _relabelled(mesh.node_labels, common.names)
    piece.node_ids = np.arange(mesh.node_count) if mesh.node_ids is None else mesh.node_ids
    piece.node_weights = in_phases(mesh.node_weights, common.weighted, mesh.node_count)
    piece.neighbours = np.zeros((0, 2), np.int64) if common.neighbours and mesh.neighbours is None else mesh.neighbours
    if mesh.node_count == 0:
        piece.points = None if common.dimension is None else np.zeros((0, common.dimension))
        piece.node_owners = np.zeros(0, np.int32) if common.owners else None
    return piece
