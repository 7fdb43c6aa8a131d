import numpy as np
import pytest
from files.models import Model, elements_of, points_of, seeded, written
from hypothesis import given
from hypothesis import strategies as st

import drama_py as drama

KINDS = {"C3D8R": "hexahedron", "c3d10m": "tetra10", "C3D20R": "hexahedron20", "C3D6": "wedge", "C3D15": "wedge15"}
KINDS |= {"S4R": "quad", "S8R5": "quad8", "STRI65": "triangle6", "CPE3": "triangle", "SC8R": "hexahedron"}
KINDS |= {"T3D2": "line", "B31": "line", "SPRINGA": "line", "MASS": "vertex"}
SQUARE = ("*Node", "1, 0, 0", "2, 1, 0", "3, 1, 1", "4, 0, 1")


@pytest.mark.parametrize("per_line", [4, 16, 30])
@seeded
@given(seed=st.integers(0, 10**6))
def test_every_card_layout_is_read_as_written(tmp_path, per_line, seed):
    model, lines = Model(seed), ["*Heading", "1, 2, 3"]
    for position, (id, point) in enumerate(model.points.items()):
        lines += ["** a comment", model.pick(["*NODE, NSET=all", "  *node"])] * (position % 15 == 0)
        lines.append(model.card([id, *point], 20, commas=True))
    for name, shape in KINDS.items():
        lines += model.pick(
            [[f"*ELEMENT, TYPE={name}, ELSET=Set {name}"], [f"*element, elset = Set {name},", f"type={name}"]]
        )
        for _ in range(2):
            id, _, nodes = model.new(shape, f"Set {name}")
            words = [str(value) for value in (id, *nodes, *[nodes[0]] * (name == "B31"))]
            rows = [", ".join(words[at : at + per_line]) for at in range(0, len(words), per_line)]
            lines.append(",\n".join(rows) + model.pick(["", ","]))
    model.check(drama.read(written(tmp_path, "model.inp", *lines, "*NODE PRINT", "U")))


def test_sections_give_materials_as_types(tmp_path):
    written(tmp_path, "more/rest.txt", "3, 1, 3", "4, 2, 4")
    lines = [
        *("*Element, type=T3D2, elset=Rods", "1, 1, 2", "2, 2, 3", "*Include, input=more\\rest.txt", "5, 3, 4"),
        *("*Elset, elset=odd, generate", "1, 3, 2", "*Elset, elset=Some", "ODD, 4"),
        "*Solid Section, elset=some, material=Steel",
    ]
    mesh = drama.read(written(tmp_path, "a.inp", *SQUARE, *lines))
    assert mesh.element_types.tolist() == ["Steel", "Rods", "Steel", "Steel", "Rods"]


def test_instances_are_placed_and_kept_apart(tmp_path):
    lines = [
        *("*Part, name=Plate", *SQUARE, "*Element, type=S4", "1, 1, 2, 3, 4", "*End Part"),
        *("*Part, name=Unused", *SQUARE, "*End Part", "*Assembly, name=A"),
        *("*Instance, name=One, part=Plate", "*End Instance"),
        *("*Instance, name=Two, part=PLATE", "0, 0, 5.", "0, 0, 0, 0, 0, 1, 90.", "*End Instance"),
        *("*Node", "1, 9, 9, 9", "*Element, type=CONN3D2", "7, One.3, Two.1", "8, Two.2, 1", "*End Assembly"),
    ]
    with pytest.warns(UserWarning, match="ids unique"):
        mesh = drama.read(written(tmp_path, "a.inp", *lines))
    two, own = 10**10, 2 * 10**10
    assert elements_of(mesh) == {
        1: ("quad", "Plate", [1, 2, 3, 4]),
        two + 1: ("quad", "Plate", [two + 1, two + 2, two + 3, two + 4]),
        7: ("line", "CONN3D2", [3, two + 1]),
        8: ("line", "CONN3D2", [two + 2, own + 1]),
    }
    assert mesh.node_count == 9
    assert np.allclose(points_of(mesh)[two + 2], [0, 1, 5])


def test_generated_nodes_and_elements(tmp_path):
    lines = [
        "*SYSTEM",
        "0, 0, 1, 0, 1, 1",
        "*NODE",
        "1, 0, 0",
        "4, 3, 0",
        "11, 0, 1",
        "14, 3, 1",
        "*NGEN",
        "1, 4",
        "11, 14",
    ]
    mesh = drama.read(
        written(tmp_path, "a.inp", *lines, "*ELEMENT, TYPE=CPS4", "1, 1, 2, 12, 11", "*ELGEN", "1, 3, 1, 5")
    )
    assert {id: element.nodes for id, element in elements_of(mesh).items()} == {
        1: [1, 2, 12, 11],
        6: [2, 3, 13, 12],
        11: [3, 4, 14, 13],
    }
    assert np.allclose(points_of(mesh)[13], [-1, 2, 1])


def test_unknown_elements_are_counted(tmp_path):
    with pytest.warns(UserWarning, match=r"skipped 2 \*ELEMENT, TYPE=U1 cards"):
        drama.read(written(tmp_path, "a.inp", *SQUARE, "*ELEMENT, TYPE=U1", "1, 1, 2,", "3", "2, 4"))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["*Element, type=S4", "1, 1, 2, 3, 5"], "line 7: unknown node 5"),
        (["*Element, type=S4", "1, 1, 2, 3, 4", "2, 1, 2"], "line 8: the element is cut short"),
        (["*Element, type=S4", "1, 1, 2", "2, 1"], "line 7: the element is cut short"),
        (["*Element, type=S3", "1, 1, 2,", "2, 3, 4, 1"], "line 7: element 1 does not have the 3 nodes"),
        (["*Element, type=S3", "1, 1, 2, x"], "line 7: 'x' is neither"),
        (["*Element", "1, 1, 2"], r"line 6: \*ELEMENT needs TYPE="),
        (["*Node", "3, 0, 0"], "line 7: node id 3 is repeated"),
        (["*Part, name=P"], "line 6: the file is cut short"),
        (["*Instance, name=I, part=P"], "line 6: unknown part 'P'"),
        (["*Include, input=b.inp"], "line 6: the included file 'b.inp' is missing"),
        (["*Element, type=T3D2", "1, 1, 2", "*Elgen", "1, 99999, 1, 1, 99999"], "line 9: more nodes and elements"),
        (["*Nfill", "a, b"], r"line 6: \*NFILL is not read"),
    ],
)
def test_faults(tmp_path, lines, message):
    with pytest.raises(ValueError, match=f"a.inp, {message}"):
        drama.read(written(tmp_path, "a.inp", *SQUARE, *lines))
