import numpy as np
import pytest
from files.models import Element, Model, elements_of, points_of, seeded, written
from hypothesis import given
from hypothesis import strategies as st

import drama_py as drama

KINDS = {"SHELL": "quad", "SH3N": "triangle", "QUAD": "quad", "BRICK": "hexahedron", "PENTA6": "wedge"}
KINDS |= {"TETRA4": "tetra", "BEAM": "line", "TRUSS": "line", "SPRING": "line"}
BEGIN = ("#RADIOSS STARTER", "/BEGIN", "run", "      2024         0")


def card(*values):
    return "".join(f"{value:20}" if isinstance(value, float) else f"{value:>10}" for value in values)


SQUARE = ("/NODE", card(1, 0.0, 0.0), card(2, 1.0, 0.0), card(3, 1.0, 1.0), card(4, 0.0, 1.0))


@pytest.mark.parametrize(("version", "width"), [(2024, 10), (44, 8)])
@seeded
@given(seed=st.integers(0, 10**6))
def test_every_card_layout_is_read_as_written(tmp_path, version, width, seed):
    model = Model(seed, 10**width - 1)
    lines = ["/BEGIN", "run", f"{version:{width}}", "/node/1", "# a comment"]
    lines += [model.card([id, *point], [width] + 3 * [2 * width]) for id, point in model.points.items()]
    for name, shape in KINDS.items():
        id, part, nodes = model.new(shape)
        lines += [f"/{name}/{part}", model.card([id, *nodes], width), ""]
    id, part, nodes = model.new("tetra10")
    lines += [f"/TETRA10/{part}", model.card([id], width), "#", model.card(nodes, width)]
    id, part, nodes = model.new("hexahedron20")
    rows = [id, *nodes[:8]], nodes[8:12] + nodes[16:], nodes[12:16]
    lines += [f"/BRIC20/{part}", *(model.card(row, width) for row in rows)]
    id, part, nodes = model.new("wedge")
    lines += [f"/BRICK/{part}", model.card([id, *(nodes[at] for at in (0, 1, 2, 0, 3, 4, 5, 3))], width)]
    lines += ["/SPHCEL/8", model.card(nodes[:1], width)]
    model.elements[nodes[0]] = Element("vertex", 8, nodes[:1])
    model.check(drama.read(written(tmp_path, "model_0000.rad", *lines, "/END")))


def test_submodels_includes_transforms_and_rigid_bodies(tmp_path):
    body = [
        "/RBODY/1",
        "hub",
        card(1, 0, 0, 0, 0.0, 5),
        "/GRNOD/PART/6",
        "all",
        card(2),
        "/GRNOD/NODE/7",
        "one",
        card(3),
    ]
    body += ["/GRNOD/GRNOD/5", "rest", card(6, -7)]
    written(tmp_path, "square.inc", *SQUARE, "/SHELL/2", card(1, 1, 2, 3, 4), *body, "#enddata", "/NODE", "unread")
    lines = [
        *("#include square.inc", "//SUBMODEL/9", "copy", card(100, 0, 50), "#include square.inc", "//ENDSUB"),
        *("/TRANSFORM/TRA/1", "lift", card(0, 0.0, 0.0) + "&lift".rjust(20) + card(0, 0, 9)),
        *("/TRANSFORM/ROT/2", "turn", card(0, 0.0, 0.0, 0.0, 0, 0, 9), card("", 0.0, 0.0, 1.0, 90.0)),
        *("/PARAMETER/GLOBAL/REAL/1", "height", "lift      2.5"),
    ]
    mesh = drama.read(written(tmp_path, "a.rad", *BEGIN, *lines, "/END"))
    assert list(elements_of(mesh).items()) == [
        (1, ("quad", 2, [1, 2, 3, 4])),
        (51, ("quad", 102, [101, 102, 103, 104])),
        (52, ("virtual", "rigid_body", [1, 2, 4])),
        (53, ("virtual", "rigid_body", [101, 102, 104])),
    ]
    assert np.allclose([points_of(mesh)[id] for id in (2, 102)], [[1, 0, 0], [0, 1, 2.5]])


def test_what_is_not_read_is_counted(tmp_path):
    boxed = ["/RBODY/1", "hub", card(1, 0, 0, 0, 0.0, 5), "/GRNOD/BOX/5", "box", card(1)]
    with pytest.warns(UserWarning) as caught:
        drama.read(written(tmp_path, "a.rad", *BEGIN, *SQUARE, "/TETRA15/1", card(1), card(2), *boxed, "/END"))
    assert "skipped 2 /TETRA15 cards" in str(caught[0].message)
    assert "skipped 1 rigid_body (on a node set by a kind of box that is not read)" in str(caught[1].message)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["/SHELL/1", card(1, 1, 2, 3, 4)], "line 11: the file is cut short"),
        (["/SHELL/1", card(1, 1, 2, 3, 5), "/END"], "line 11: unknown node 5"),
        (["/SHELL", card(1, 1, 2, 3, 4), "/END"], "line 10: '/SHELL' lacks its id"),
        (["/TETRA10/1", card(1), "/END"], "line 11: the element is cut short"),
        (["#include a.rad", "/END"], "line 10: circular include"),
    ],
)
def test_faults(tmp_path, lines, message):
    with pytest.raises(ValueError, match=f"a.rad, {message}"):
        drama.read(written(tmp_path, "a.rad", *BEGIN, *SQUARE, *lines))
