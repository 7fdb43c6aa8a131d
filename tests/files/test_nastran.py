import numpy as np
import pytest
from files.models import Model, elements_of, points_of, seeded, written
from hypothesis import given
from hypothesis import strategies as st

import drama_py as drama

KINDS = [("CQUAD4", "quad"), ("CTRIA3", "triangle"), ("CQUAD8", "quad8"), ("CBAR", "line"), ("CBUSH", "line")]
KINDS += [
    ("CTETRA", "tetra"),
    ("CTETRA", "tetra10"),
    ("CPYRAM", "pyramid"),
    ("CPENTA", "wedge"),
    ("CHEXA", "hexahedron"),
]
SQUARE = ("BEGIN BULK", "GRID,1,,0.,0.", "GRID,2,,1.,0.", "GRID,3,,1.,1.", "GRID,4,,0.,1.")


def card(model, form, name, values):
    large, free = "large" in form, "free" in form
    name = model.pick([name, name.lower()]) + "*" * large
    if form == "free, one line":
        return f"{name},{model.card(values, 16, commas=True)}"
    count, width = (4, 16) if large else (8, 8)
    rows = [values[at : at + count] for at in range(0, len(values), count)]
    mark = model.pick(["*", "*A1"] if large else ["+", "+A1", ""])
    lines = []
    for head, row in zip([name] + [mark] * len(rows), rows, strict=False):
        tail = mark if row is not rows[-1] else ""
        text = model.card(row, width, free)
        lines.append(f"{head},{text}{f',{tail}' * bool(tail)}" if free else f"{head:8}{text:64}{tail}")
    return "\n$ a comment\n".join(lines)


@pytest.mark.parametrize("form", ["small", "large", "free", "large free", "free, one line"])
@seeded
@given(seed=st.integers(0, 10**6))
def test_every_card_layout_is_read_as_written(tmp_path, form, seed):
    model = Model(seed)
    cards = [("GRID", [id, "", *point]) for id, point in model.points.items()]
    for name, shape in KINDS:
        id, property, nodes = model.new(shape)
        cards.append((name, [id, property, *nodes, *[0.5] * (shape in ("quad", "line"))]))
    id, property, nodes = model.new("hexahedron20")
    cards.append(("CHEXA", [id, property, *nodes[:12], *nodes[16:], *nodes[12:16]]))
    id, _, nodes = model.new("vertex", "CONM2")
    cards.append(("CONM2", [id, *nodes, "", 2.5]))
    id, _, nodes = model.new("line", "CELAS2")
    cards.append(("CELAS2", [id, 2.5, nodes[0], 1, nodes[1], 3]))
    id, _, nodes = model.new("virtual", "RBE2", 12)
    cards.append(("RBE2", [id, nodes[0], 123456, *nodes[1:], 0.5]))
    id, _, nodes = model.new("virtual", "RBE3", 6)
    cards.append(("RBE3", [id, "", nodes[0], 123, 1.0, 123, *nodes[1:4], 0.5, 12, *nodes[4:]]))
    lines = [card(model, form, *cards[at]) for at in model.random.permutation(len(cards))]
    case = ["SOL 101", "CEND", "  CQUAD4 results only", "BEGIN BULK", "PSHELL,1,1,0.1,1,,1,,,+", "+,5,6"]
    model.check(drama.read(written(tmp_path, "model.dat", *case, *lines, "ENDDATA", "GRID,x")))


def test_coordinate_systems_tabs_and_includes(tmp_path):
    written(tmp_path, "sub/grids.blk", "GRID\t5\t2\t2.\t90.\t1.", "GRID 6 3 1. 90. 0.", "GRID,7,4,1.,2.,3.")
    lines = [
        *("CORD2R,1,,0.,0.,10.,0.,0.,11.", ",1.,0.,10.", "CORD2C,2,1,1.,0.,0.,1.,0.,1.", ",2.,0.,0."),
        *("CORD2S,3,,0.,0.,0.,0.,0.,1.", ",0.,1.,0.", "CORD1R,4,1,2,4", "INCLUDE 'sub/", "  grids.blk'"),
        "RBE2,9,7,123,1,THRU,4",
        "GRID           8              2.      3. $ a, b, c, d, e, f, g, h, i, j",
    ]
    mesh = drama.read(written(tmp_path, "a.bdf", *SQUARE, *lines, "ENDDATA"))
    assert np.allclose([points_of(mesh)[id] for id in (5, 6, 7, 8)], [[1, 2, 11], [0, 1, 0], [3, 1, 2], [2, 3, 0]])
    assert elements_of(mesh) == {9: ("virtual", "RBE2", [7, 1, 2, 3, 4])}


def test_unknown_elements_are_counted(tmp_path):
    with pytest.warns(UserWarning, match="skipped 2 CSEAM cards"):
        drama.read(written(tmp_path, "a.bdf", *SQUARE, "CSEAM,1,1", ",3", "CSEAM,2,1", "ENDDATA"))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["CQUAD4,1,1,1,2,3,5", "ENDDATA"], "line 6: unknown node 5"),
        (["CQUAD4,1,1,1,2,3", "ENDDATA"], "line 6: the element is cut short"),
        (["CQUAD4,1,1,1,2,3,4", "CROD,1,1,1,2", "ENDDATA"], "line 7: element id 1 is repeated"),
        (["GRID,5,,1.,x", "ENDDATA"], "line 6: 'x' is not a number"),
        (["GRID,5,8", "ENDDATA"], "line 6: unknown coordinate system 8"),
        (["GRID,5,8", "CORD2R,8,8", "ENDDATA"], "line 7: coordinate system 8 is defined by itself"),
        (["=,*1,,==", "=99999999", "ENDDATA"], "line 7: more nodes and elements are generated"),
    ],
)
def test_faults(tmp_path, lines, message):
    with pytest.raises(ValueError, match=f"a.bdf, {message}"):
        drama.read(written(tmp_path, "a.bdf", *SQUARE, *lines))
