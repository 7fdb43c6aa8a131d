import numpy as np
import pytest
from files.models import Element, Model, elements_of, points_of, seeded, written
from hypothesis import given
from hypothesis import strategies as st

import drama_py as drama

SQUARE = ("*NODE", "1,0,0,0", "2,1,0,0", "3,1,1,0", "4,0,1,0")


class Deck:
    """Writes a model's cards in one format."""

    def __init__(self, seed, form):
        self.model, self.form = Model(seed, 99_999_999 if form == "standard" else 9_999_999_999), form
        opening = {"i10": "*KEYWORD I10=Y", "long": "*keyword 200m long=y"}.get(form, "*KEYWORD")
        self.lines = [opening, "*TITLE", "a title, with commas"]

    def keyword(self, name):
        mark = {"i10 mark": " %", "long mark": "+"}.get(self.form, "")
        self.lines += [self.model.pick([str.upper, str.lower, str.title])(f"*{name}") + mark, "$ a comment"]

    def card(self, values, widths=8):
        widths = [widths] * len(values) if isinstance(widths, int) else widths
        widths = [20 if "long" in self.form else 10 if "i10" in self.form and width == 8 else width for width in widths]
        self.lines.append(self.model.card(values, widths, self.form == "commas"))

    def extra(self, count):
        for _ in range(count):
            self.card(self.model.pick([[1.5, 1.5, 2.0], [3, 1, 2, 4], []]), 16)

    def plies(self):
        for _ in range(self.model.pick([1, 3])):
            self.card([7, self.model.pick([0.5, 1]), 45, "", 7, 1, 45], 10)

    def shells(self, option, extra):
        self.keyword(f"ELEMENT_SHELL{option}")
        for shape in ("quad", "triangle", "quad8"):
            id, part, nodes = self.model.new(shape)
            self.card([id, part, *nodes, *nodes[2:3] * (shape == "triangle")])
            self.extra(extra + (shape == "quad8" and any(word in option for word in ("THICK", "BETA", "MCID"))))
            if "COMPOSITE" in option:
                self.plies()

    def solids(self, option, extra):
        self.keyword(f"ELEMENT_SOLID{option}")
        orders = {"hexahedron": range(8), "tetra": [0, 1, 2, 3, 3, 3, 3, 3], "wedge": [0, 2, 5, 3, 1, 1, 4, 4]}
        orders |= {"pyramid": [0, 1, 2, 3, 4, 4, 4, 4], "tetra10": range(10)}
        for shape, order in orders.items():
            id, part, nodes = self.model.new(shape)
            nodes = [nodes[position] for position in order]
            for values in self.model.pick([[[id, part], nodes]] + [[[id, part, *nodes]]] * (len(nodes) == 8)):
                self.card(values)
            self.extra(extra)

    def simple(self, name, shape, extra=0, tail=()):
        self.keyword(f"ELEMENT_{name}")
        for _ in range(2):
            id, part, nodes = self.model.new(shape)
            self.card([id, part, *nodes, *tail])
            self.extra(extra)


@pytest.mark.parametrize("form", ["standard", "commas", "i10", "long", "i10 mark", "long mark"])
@seeded
@given(seed=st.integers(0, 10**6))
def test_every_card_layout_is_read_as_written(tmp_path, form, seed):
    deck = Deck(seed, form)
    options = {"": 0, "_THICKNESS": 1, "_BETA": 1, "_MCID_OFFSET": 2, "_THICKNESS_BETA_DOF": 2, "_OFFSET_COMPOSITE": 1}
    for option, extra in options.items():
        deck.shells(option, extra)
    for option, extra in {"": 0, "_ORTHO": 2, "_DOF": 1}.items():
        deck.solids(option, extra)
    deck.simple("TSHELL", "hexahedron")
    deck.simple("TSHELL_BETA", "hexahedron", 1)
    deck.simple("BEAM", "line", tail=[77])
    deck.simple("BEAM_THICKNESS_OFFSET_ORIENTATION", "line", 3)
    deck.simple("DISCRETE", "line")
    deck.simple("DISCRETE_LCO", "line", 1)
    deck.simple("SEATBELT", "line")
    deck.keyword("ELEMENT_SOLID_H20")
    id, part, nodes = deck.model.new("hexahedron20")
    for values in ([id, part], nodes[:10], nodes[10:]):
        deck.card(values)
    deck.keyword("ELEMENT_SPH")
    deck.card([nodes[0], 9, 0.25], [8, 8, 16])
    deck.model.elements[nodes[0]] = Element("vertex", 9, nodes[:1])
    deck.keyword("NODE")
    for id, point in deck.model.points.items():
        deck.card([id, *point, 0, 7], [8, 16, 16, 16, 8, 8])
    deck.model.check(drama.read(written(tmp_path, "model.k", *deck.lines, "*END", "*NODE", "after the end")))


def test_blanks_or_tabs_may_separate_fields(tmp_path):
    nodes = ["1 0.5 0 0", "2\t1\t0\t0", "3 1 1 0 $ a remark"]
    mesh = drama.read(written(tmp_path, "a.k", "*NODE", *nodes, "*ELEMENT_SHELL", "7 2 1 2 3 3"))
    assert points_of(mesh) == {1: [0.5, 0, 0], 2: [1, 0, 0], 3: [1, 1, 0]}
    assert elements_of(mesh) == {7: ("triangle", 2, [1, 2, 3])}


def test_a_solid_may_run_on_after_a_comma(tmp_path):
    nodes = [f"{id},0,0,0" for id in range(1, 11)]
    mesh = drama.read(
        written(tmp_path, "a.k", "*NODE", *nodes, "*ELEMENT_SOLID", "7, 2, 1, 2, 3, 4, 5, 6, 7, 8, 9, ", "10")
    )
    assert elements_of(mesh) == {7: ("tetra10", 2, list(range(1, 11)))}


def test_rigid_bodies_and_welds_become_virtual_elements(tmp_path):
    lines = [
        *("*ELEMENT_SHELL", "10,5,1,2,3,3"),
        *("*CONSTRAINED_NODAL_RIGID_BODY_SPC_TITLE", "hub", "8,,1,4", "0,0,0", "second", "2", "0,0,0"),
        *("*CONSTRAINED_SPOTWELD_ID", "900", "1,3", "901", "2,4"),
        *("*CONSTRAINED_GENERALIZED_WELD_SPOT", "3", ""),
        *("*SET_NODE_LIST_TITLE", "ring", "1", "2,1,0,0"),
        *("*SET_NODE_LIST_GENERATE", "2", "2,99999999"),
        *("*SET_NODE_GENERAL", "3", "PART,5", "DNODE,1"),
    ]
    found = elements_of(drama.read(written(tmp_path, "a.k", *SQUARE, *lines)))
    assert list(found) == [10, 11, 12, 13, 14, 15]
    links = sorted((type, nodes) for shape, type, nodes in found.values() if shape == "virtual")
    welds = [("spot_weld", nodes) for nodes in ([1, 3], [2, 3], [2, 4])]
    assert links == [("rigid_body", [2, 3, 4]), ("rigid_body", [4, 2, 1]), *welds]


def test_includes_are_found_offset_and_placed(tmp_path):
    inner = ["*ELEMENT_SHELL", "1,&pid,1,2,3,4", "*SET_NODE_LIST", "1", "1,3", "*CONSTRAINED_NODAL_RIGID_BODY", "1"]
    written(tmp_path, "Library/square.k", "*KEYWORD", *SQUARE, *inner, "*END")
    written(tmp_path, "twice.k", "*INCLUDE_TRANSFORM", "square.k", "10,10,1,0,10", "", "0,0,2.0", "")
    main = [
        *("*KEYWORD", "*PARAMETER", "I pid              3", "*PARAMETER_EXPRESSION", "R up      2*pid+1"),
        *("*INCLUDE_PATH_RELATIVE", "library", "*INCLUDE", "squ +", "are.k"),
        *("*INCLUDE_TRANSFORM", "twice.k", "100,200,30,0,40", "", "", "6"),
        *("*DEFINE_TRANSFORMATION", "6", "ROTATE,0,0,1,0,0,0,90", "TRANSL,0,0,&up", "*END"),
    ]
    mesh = drama.read(written(tmp_path, "main.k", *main))
    assert list(elements_of(mesh).items()) == [
        (1, ("quad", 3, [1, 2, 3, 4])),
        (211, ("quad", 34, [111, 112, 113, 114])),
        (212, ("virtual", "rigid_body", [1, 3])),
        (213, ("virtual", "rigid_body", [111, 113])),
    ]
    assert np.allclose([points_of(mesh)[id] for id in (3, 112)], [[1, 1, 0], [0, 2, 7]])


def test_families_that_share_ids_are_kept_apart(tmp_path):
    path = written(tmp_path, "a.k", *SQUARE, "*ELEMENT_SHELL", "1,1,1,2,3,4", "*ELEMENT_BEAM", "1,2,1,3")
    with pytest.warns(UserWarning, match="added 10000000000 to those of beams"):
        assert drama.read(path).element_ids.tolist() == [1, 10_000_000_001]


def test_unknown_element_cards_are_counted(tmp_path):
    path = written(tmp_path, "a.k", *SQUARE, "*ELEMENT_SHELL_NEWFANGLED", "1,1,1,2,3,4", "2,1,1,2,3,4")
    with pytest.warns(UserWarning, match=r"skipped 2 \*ELEMENT_SHELL_NEWFANGLED cards"):
        assert drama.read(path).element_count == 0


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["*ELEMENT_SHELL", "1,1,1,2,3,4", "2,1,1,2,3,9"], "line 8: unknown node 9"),
        (["*ELEMENT_SHELL", "1,1,1,2,3,4", "1,1,1,2,3,3"], "line 8: element id 1 is repeated; it is first on line 7"),
        (["2,5,5,5"], "line 6: node id 2 is repeated; it is first on line 3"),
        (["5,1.2.3,0,0"], "line 6: '1.2.3' is not a number"),
        (["5,1e999,0,0"], "line 6: '1e999' is not a number"),
        (["5.5,1,0,0"], "line 6: '5.5' is not a whole number"),
        (["5,&x,0,0"], "line 6: the parameter 'x' is not defined"),
        (["*PARAMETER_EXPRESSION", "R x       x+1", "*NODE", "5,&x"], "line 9: the parameter 'x' is defined by itself"),
        (["*ELEMENT_SOLID", "1,1,1,2,3"], "line 7: element 1 is cut short"),
        (["*ELEMENT_SOLID", "1,1"], "line 7: the element is cut short"),
        (["*ELEMENT_SHELL_THICKNESS", "1,1,1,2,3,4"], "line 7: the element is cut short"),
        (["*ELEMENT_SPH", "1,1,0.5,99999999"], "line 7: more nodes and elements are generated"),
        (["*CONSTRAINED_NODAL_RIGID_BODY", "4"], "line 7: unknown node set 4"),
        (["*SET_NODE_ADD", "4", "4", "*CONSTRAINED_NODAL_RIGID_BODY", "4"], "line 10: node set 4 contains itself"),
        (["*INCLUDE", "absent.k"], "line 7: the included file 'absent.k' is missing"),
        (["*INCLUDE", "a.k"], "line 7: circular include: a.k includes a.k"),
        (["*KEYWORD", "*ELEMENT_SHELL", "1,1,1,2,3,4"], "line 8: the file is cut short"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(tmp_path, lines, message):
    with pytest.raises(ValueError, match=f"a.k, {message}"):
        drama.read(written(tmp_path, "a.k", *SQUARE, *lines))


def test_includes_have_limits(tmp_path, monkeypatch):
    for level in range(70):
        written(tmp_path, f"{level}.k", "*INCLUDE", f"{level + 1}.k", f"{level + 1}.k")
    written(tmp_path, "70.k", "*TITLE")
    with pytest.raises(ValueError, match=r"64\.k, line 2: includes are nested deeper than the limit of 64"):
        drama.read(tmp_path / "0.k")
    monkeypatch.setattr("drama_py.files.limits.INCLUDE_COUNT", 100)
    with pytest.raises(ValueError, match="more includes than the limit of 100"):
        drama.read(tmp_path / "30.k")
