"""One model in three solvers' words: a sheet, a rigid punch, two welds between them, and contact along an edge."""

import numpy as np
import pytest
from files.models import elements_of, written
from files.samples import ABAQUS, CUBES, DECKS, DYNA, DYNA_SHEETS, POINTS, WELDS, rows, sample

import drama_py as drama
from drama_py.files.solver.building import MOST_BODY_NODES

PUNCH, EDGE = set(range(101, 116)), {1, 2, 6, 7, 11, 12}
BEAMS = "301,3,201,202", "302,3,203,204"


def virtual(mesh, type):
    return [each.nodes for each in elements_of(mesh).values() if each.type == type]


def ties(mesh):
    return {node: set(segment) for node, *segment in virtual(mesh, "tie")}


def touching(mesh):
    return set(mesh.node_ids[mesh.node_types == "contact_node"].tolist())


def price(mesh, costs, id):
    return costs.phases[0].element_ops[elements_of(mesh)[id].type]


def dyna(folder, *lines):
    return drama.read(written(folder, "a.k", DYNA_SHEETS, *lines, "*END"), solver_model=True)


@pytest.mark.parametrize("name", DECKS)
def test_the_model_is_built(tmp_path, name):
    mesh, costs = drama.read(sample(tmp_path, name), solver_model=True)
    assert ties(mesh) == WELDS and touching(mesh) == PUNCH | EDGE
    assert [set(nodes) for nodes in virtual(mesh, "rigid_body")] == [PUNCH | {1}]
    assert [phase.name for phase in costs.phases] == ["elements", "contact"]
    assert (price(mesh, costs, 1), price(mesh, costs, 101)) == (800 + 4 * 5 * 200, 50)


@pytest.mark.filterwarnings("ignore::drama_py.ImbalanceWarning")
@pytest.mark.parametrize("parts", [2, 5])
def test_welds_stay_with_a_sheet(tmp_path, parts):
    mesh, costs = drama.read(sample(tmp_path, "sheets.k"), solver_model=True)
    owners = dict(zip(mesh.element_ids.tolist(), drama.partition(mesh, costs, parts).elements.tolist(), strict=True))
    assert (owners[301], owners[302]) == (owners[1], owners[9])


@pytest.mark.parametrize("name", DECKS)
def test_without_the_option_one_line_says_what_is_unused(tmp_path, name):
    with pytest.warns(UserWarning, match="not used: .*1 contact definition.*; solver_model=True") as caught:
        mesh = drama.read(sample(tmp_path, name))
    assert len(caught) == 1 and not ties(mesh) and set(mesh.node_types) == {"node"}
    built = elements_of(drama.read(tmp_path / name, solver_model=True)[0])
    assert all(built[id].nodes == each.nodes for id, each in elements_of(mesh).items())


def test_a_fault_in_the_definitions_matters_only_to_the_model(tmp_path):
    path = sample(tmp_path, "a.k", DYNA.replace("8,2,4,3", "9,2,4,3"))
    with pytest.warns(UserWarning, match="not used"):
        assert drama.read(path).element_count == 18
    with pytest.raises(ValueError, match=r"a\.k, line 31: unknown node set 9"):
        drama.read(path, solver_model=True)
    with pytest.raises(ValueError, match="no LS-DYNA, OpenRadioss or Abaqus deck"):
        drama.read(sample(tmp_path, "gmsh.msh"), solver_model=True)


def test_beams_are_welded_to_the_sheets_that_they_name(tmp_path):
    mesh, _ = dyna(tmp_path, "*ELEMENT_BEAM_PID", BEAMS[0], "2,1", BEAMS[1], "1,2")
    assert ties(mesh) == WELDS | {201: WELDS[202], 202: WELDS[201]}


def test_loose_beams_are_welds_unless_their_material_says_otherwise(tmp_path):
    with pytest.warns(UserWarning, match="4 ends of weld beams"):
        assert ties(dyna(tmp_path, "*ELEMENT_BEAM", *BEAMS)[0]) == WELDS
    assert not ties(dyna(tmp_path, "*ELEMENT_BEAM", *BEAMS, "*PART", "rods", "3,1,1", "*MAT_ELASTIC", "1")[0])


@pytest.mark.parametrize(
    ("cards", "nodes"),
    [
        (["*CONTACT_AUTOMATIC_SINGLE_SURFACE", "0"], set(range(1, 16)) | PUNCH),
        (["*CONTACT_AUTOMATIC_GENERAL_MPP_ID", "1,all but", "0,200", "&", "5,0,6", "*SET_PART", "5", "1"], PUNCH),
        (["*CONTACT_SINGLE_SURFACE", "1,0,3,0,4", "*DEFINE_BOX", "4,-1,11,-1,99,-1,99"], EDGE),
        (["*CONTACT_SURFACE_TO_SURFACE", "1,1,0,1", "*SET_SEGMENT", "1", "1,2,7", "*SET_SHELL_LIST", "1", "6"], EDGE),
        (["*CONTACT_FORCE_TRANSDUCER_PENALTY", "0"], set()),
    ],
)
def test_the_surfaces_that_lsdyna_contacts_name(tmp_path, cards, nodes):
    mesh, costs = dyna(tmp_path, *cards)
    assert touching(mesh) == nodes and len(costs.phases) == 1 + bool(nodes)


def test_what_is_left_out_is_said(tmp_path):
    with pytest.warns(UserWarning, match=r"leaves out 1 \*CONTACT_ENTITY"):
        dyna(tmp_path, "*CONTACT_ENTITY", "1")


def test_merged_rigid_parts_are_one_body_and_joints_couple(tmp_path):
    parts = ("*PART", "", "1,1,steel", "", "2,1,steel", "*MAT_020", "steel", "*CONSTRAINED_RIGID_BODIES", "1,2")
    mesh, _ = dyna(tmp_path, *parts, "*CONSTRAINED_JOINT_SPHERICAL", "1,101")
    assert [len(nodes) for nodes in virtual(mesh, "rigid_body")] == [30] and virtual(mesh, "coupling") == [[1, 101]]


def test_prices_rise_with_points_integration_and_material(tmp_path):
    def priced(section, material):
        return price(*dyna(tmp_path, "*PART", "", "1,1,1", "*SECTION_SHELL", section, "1.", material, "1"), 1)

    listed = [("1,2,1,3", "*MAT_NULL"), ("1,2,1,3", "*MAT_001"), ("1,2,1,3", "*MAT_PLASTIC_KINEMATIC")]
    prices = [
        priced(*each) for each in (*listed, ("1,2,1,5", "*MAT_024"), ("1,16,1,5", "*MAT_024"), ("1,16,1,5", "*MAT_054"))
    ]
    assert prices[2] == 1000 and (np.diff(prices) > 0).all()
    plies = ("*ELEMENT_SHELL_COMPOSITE", "900,9,1,2,7,6", "1,.1,0,,1,.1,90", "1,.1,0")
    assert price(*dyna(tmp_path, *plies), 900) == 1000


def test_a_large_rigid_body_is_sampled_and_only_its_skin_touches(tmp_path):
    ids = 1 + np.arange(1000).reshape(10, 10, 10)
    corners = [
        ids[z : 9 + z, y : 9 + y, x : 9 + x].ravel() for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))
    ]
    nodes = rows(np.indices(ids.shape).reshape(3, -1).T[:, ::-1], between=",", numbered=True)
    solids = rows(np.column_stack([np.ones(729, int), *corners]), between=",", numbered=True)
    cards = ("*PART", "", "1,1,1", "*MAT_RIGID", "1", "*CONTACT_SINGLE_SURFACE", "0", "*END")
    mesh, _ = drama.read(written(tmp_path, "a.k", "*NODE", nodes, "*ELEMENT_SOLID", solids, *cards), solver_model=True)
    assert len(virtual(mesh, "rigid_body")[0]) == MOST_BODY_NODES and len(touching(mesh)) == 10**3 - 8**3


def test_abaqus_fasteners_and_types(tmp_path):
    tie = "*TIE, NAME=welds\nends, sheets"
    text = ABAQUS.replace(tie, "*FASTENER, ELSET=B-1.welds, SEARCH RADIUS=1.\n,\nsheets").replace(
        "ELSET=B-1.punch", "ELSET=B-1.101"
    )
    mesh, costs = drama.read(sample(tmp_path, "a.inp", text), solver_model=True)
    assert ties(mesh) == WELDS
    assert [elements_of(mesh)[id].type for id in (1, 101, 102)] == ["Steel S4", "Steel S4R rigid", "Steel S4R"]
    assert price(mesh, costs, 1) > price(mesh, costs, 102) > price(mesh, costs, 101)


def test_abaqus_ties_the_named_faces_of_instances(tmp_path):
    part = (
        "*PART,NAME=P",
        "*NODE",
        rows(POINTS, "{}", ",", True),
        "*ELEMENT,TYPE=C3D8,ELSET=all",
        rows(CUBES + 1, "{}", ",", True),
    )
    faces = ("*SURFACE,NAME=low", "all,S1", "*SURFACE,NAME=high", "all,S2", "*END PART")
    instances = ("*INSTANCE,NAME=A,PART=P", "*END INSTANCE", "*INSTANCE,NAME=B,PART=P", "1.1,0,1", "*END INSTANCE")
    path = written(tmp_path, "a.inp", *part, *faces, *instances, "*TIE,POSITION TOLERANCE=.05", "B.low,A.high")
    with pytest.warns(UserWarning, match="unique"):
        mesh, _ = drama.read(path, solver_model=True)
    assert ties(mesh) == {10**10 + 1: {8, 9, 11, 12}, 10**10 + 4: {8, 9, 11, 12}}


def test_abaqus_sets_from_generated_nodes_and_skipped_elements(tmp_path):
    mesh = (
        "*NODE",
        "1,0,0",
        "4,3,0",
        "*NGEN,NSET=row",
        "1,4",
        "*ELEMENT,TYPE=T2D2",
        "1,1,2",
        "*ELEMENT,TYPE=Z1,ELSET=super",
        "2,1,4",
    )
    with pytest.warns(UserWarning, match="skipped 1"):
        built, _ = drama.read(
            written(tmp_path, "a.inp", *mesh, "*RIGID BODY,ELSET=super,PIN NSET=row"), solver_model=True
        )
    assert virtual(built, "rigid_body") == [[1, 2, 3, 4]]
