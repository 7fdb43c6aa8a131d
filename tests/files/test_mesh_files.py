import base64
import struct
import zlib

import meshio
import netCDF4
import numpy as np
import pytest
from files.models import elements_of, plate, points_of, written

import drama_py as drama

POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1], [5, 5, 5]], float)
TETRAHEDRA = [[0, 1, 2, 3], [1, 2, 3, 4]]


def test_faces_are_free_and_follow_their_cell_but_a_beam_is_real():
    cells = [("triangle", [[4, 2, 1], [0, 1, 2]]), ("line", [[4, 5], [0, 3]]), ("tetra", TETRAHEDRA)]
    tags = {"gmsh:physical": [[1, 2], [3, 3], [1, 1]]}
    mesh = drama.Mesh.from_meshio(meshio.Mesh(POINTS, cells, cell_data=tags, field_data={"inlet": [2, 2]}))
    assert mesh.element_types.tolist() == ["boundary 1", "inlet", 3, "boundary 3", 1, 1]
    assert [block.weightless for block in mesh.blocks] == [True, False, True, False]
    assert mesh.constraint("groups").tolist() == [5, 4, -1, 4, 4, 5]
    owners = drama.partition(mesh, None, 3).elements
    assert sorted(owners[[2, 4, 5]]) == [0, 1, 2]
    assert owners[[0, 1, 3]].tolist() == owners[[5, 4, 4]].tolist()


def test_cell_sets_become_types_and_bad_cells_are_refused():
    source = meshio.Mesh(POINTS, [("tetra", TETRAHEDRA)], cell_sets={"all": [[0, 1]], "tip": [[1]]})
    assert drama.Mesh.from_meshio(source).element_types.tolist() == ["all", "tip"]
    with pytest.raises(ValueError, match="is 4, out of range 0 to 3"):
        drama.Mesh.from_meshio(meshio.Mesh(POINTS[:4], [("tetra", TETRAHEDRA)]))
    with pytest.raises(ValueError, match=r"expected a meshio\.Mesh"):
        drama.Mesh.from_meshio("a.msh")


def test_cells_that_keep_changing_shape_are_sorted_and_keep_their_positions():
    cells = [("triangle", [[0, 1, 2]]), ("quad", [[0, 1, 2, 3]])] * 80
    mesh = drama.Mesh.from_meshio(meshio.Mesh(POINTS, cells))
    assert [block.ids.tolist() for block in mesh.blocks] == [list(range(0, 160, 2)), list(range(1, 160, 2))]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.msh", {"file_format": "gmsh22", "binary": True}),
        ("a.msh", {"file_format": "gmsh", "binary": True}),
        ("a.msh", {"file_format": "gmsh", "binary": False}),
        ("a.msh", {"file_format": "ansys"}),
        ("a.msh", {"file_format": "ansys", "binary": False}),
        ("a.vtk", {}),
        ("a.dat", {}),
        ("a.ply", {}),
        ("a.med", {}),
        ("a.exo", {}),
        ("a.mesh", {}),
        ("a.vtu", {"binary": False}),
        ("a.vtu", {"compression": None}),
        ("a.vtu", {"compression": "lzma", "header_type": "UInt64"}),
    ],
)
def test_what_meshio_writes_is_read_whole_and_refused_when_cut(tmp_path, name, options):
    expected, path = plate(), tmp_path / name
    meshio.write(path, meshio.Mesh(expected.points, [("quad", expected.blocks[0].nodes)]), **options)
    mesh = drama.read(path)
    assert (mesh.points == expected.points).all()
    assert (mesh.blocks[0].nodes == expected.blocks[0].nodes).all()
    content = path.read_bytes()
    for share in (0.1, 0.3, 0.6, 0.9):
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(ValueError, match=name):
            drama.read(path)


def gmsh(nodes, elements, count=3):
    names = ["$PhysicalNames", "1", '2 5 "sheet"', "$EndPhysicalNames"]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", *names, "$Nodes", str(count), *nodes, "$EndNodes"]
    return [*lines, "$Elements", "1", elements, "$EndElements"]


def test_gmsh_keeps_its_ids_and_names_its_faults(tmp_path):
    nodes = ["30 0 0 0", "10 1 0 0", "20 0 1 0"]
    mesh = drama.read(written(tmp_path, "a.msh", *gmsh(nodes, "77 2 2 5 1 10 20 30")))
    assert elements_of(mesh) == {77: ("triangle", "sheet", [10, 20, 30])}
    assert points_of(mesh)[10] == [1, 0, 0]
    for lines, message in (
        (gmsh(nodes, "77 2 2 5 1 10 20 25"), "line 16: unknown node 25"),
        (gmsh(nodes, "77 2 2 5 1 10 20"), "line 16: the element has the wrong number of nodes"),
        (gmsh(nodes, "77 2 2 5 1 10 20 30", 10**12), "line 9: it claims more items"),
        (gmsh([*nodes[:2], "30 0 1 0"], "77 2 2 5 1 10 30 30"), "line 12: node id 30 is repeated"),
    ):
        with pytest.raises(ValueError, match=message):
            drama.read(written(tmp_path, "a.msh", *lines))


def test_gmsh_elements_in_no_group_or_in_two(tmp_path):
    entities = ["$Entities", "0 1 1 0", "1 0 0 0 1 0 0 0 0", "1 0 0 0 1 1 0 2 5 6 1 1", "$EndEntities"]
    nodes = ["$Nodes", "1 3 2 9", "2 1 0 3", "2", "9", "4", "0 0 0", "1 0 0", "0 1 0", "$EndNodes"]
    elements = ["$Elements", "2 2 7 8", "1 1 1 1", "8 2 9", "2 1 2 1", "7 2 9 4", "$EndElements"]
    mesh = drama.read(
        written(tmp_path, "a.msh", "$MeshFormat", "4.1 0 8", "$EndMeshFormat", *entities, *nodes, *elements)
    )
    assert elements_of(mesh) == {8: ("line", "line", [2, 9]), 7: ("triangle", 5, [2, 9, 4])}
    lines = gmsh(["1 0 0 0", "2 1 0 0", "3 0 1 0"], "1 2 2 5 1 1 2 3\n2 2 2 6 1 1 2 3")
    lines[-3] = "2"
    with pytest.warns(UserWarning, match="1 elements are listed again"):
        assert drama.read(written(tmp_path, "a.msh", *lines)).element_types.tolist() == ["sheet"]


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_nodes_come_in_meshios_order(tmp_path, binary):
    sizes = {"tetra10": 10, "hexahedron20": 20, "hexahedron27": 27}
    cells = [(shape, np.random.default_rng(size).permutation(size)[None]) for shape, size in sizes.items()]
    meshio.write(tmp_path / "a.msh", meshio.Mesh(np.zeros((27, 3)), cells), "gmsh22", binary=binary)
    assert [block.nodes.tolist() for block in drama.read(tmp_path / "a.msh").blocks] == [
        nodes.tolist() for _, nodes in cells
    ]


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_exodus_keeps_its_blocks_and_ids(tmp_path, form):
    path = tmp_path / "a.g"
    with netCDF4.Dataset(path, "w", format=form) as file:

        def add(name, values):
            values = np.array(values, np.int32 if name != "coord" else float)
            axes = [file.createDimension(f"{name}{axis}", size).name for axis, size in enumerate(values.shape)]
            file.createVariable(name, values.dtype, axes)[:] = values
            return file[name]

        add("eb_prop1", [40, 7])
        add("node_num_map", [11, 12, 13, 14, 15, 16])
        add("elem_num_map", [5, 3, 9])
        add("coord", POINTS.T)
        add("connect1", np.add(TETRAHEDRA, 1)).elem_type = "TETRA4"
        add("connect2", [[1, 2, 3]]).elem_type = "trishell3"
    mesh = drama.read(path)
    assert elements_of(mesh) == {
        5: ("tetra", 40, [11, 12, 13, 14]),
        3: ("tetra", 40, [12, 13, 14, 15]),
        9: ("triangle", 7, [11, 12, 13]),
    }
    assert not mesh.blocks[1].weightless
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="cut short"):
        drama.read(path)


def test_su2_zones_keep_their_own_points(tmp_path):
    def zone(number):
        points = [f"{x + 10 * number} {y} {id}" for id, (x, y) in enumerate([(0, 0), (1, 0), (0, 1)])]
        marker = ["NMARK= 1", f"MARKER_TAG= wall{number}", "MARKER_ELEMS= 1", "3 0 1"]
        return [f"IZONE= {number}", "NDIME= 2", "NELEM= 1", "5 0 1 2 0", "NPOIN= 3", *points, *marker]

    mesh = drama.read(written(tmp_path, "a.su2", "NZONE= 2", *zone(1), *zone(2)))
    assert mesh.element_types.tolist() == ["zone 1", "wall1", "zone 2", "wall2"]
    assert mesh.centres()[:, 0] == pytest.approx([10 + 1 / 3, 10.5, 20 + 1 / 3, 20.5])
    with pytest.raises(ValueError, match="NZONE claims 2 zones"):
        drama.read(written(tmp_path, "a.su2", "NZONE= 2", *zone(1)))


@pytest.mark.parametrize("raw", [True, False])
@pytest.mark.parametrize("compressed", [True, False])
def test_vtu_with_appended_data(tmp_path, raw, compressed):
    arrays = {
        "Points": ("Float64", POINTS.astype(">f8")),
        "connectivity": ("Int32", np.array([0, 1, 2, 3, 0, 1, 2, 3, 4], ">i4")),
        "offsets": ("Int32", np.array([4, 9], ">i4")),
        "types": ("UInt8", np.array([10, 6], "u1")),
        "Labels": ("Int32", np.array([60, 50], ">i4")),
    }
    tags, data, encode = {}, b"", bytes if raw else base64.b64encode
    for name, (kind, values) in arrays.items():
        tags[name] = f'<DataArray type="{kind}" Name="{name}" format="appended" offset="{len(data)}"/>'
        packed, size = zlib.compress(values.tobytes()), values.nbytes
        plain = encode(struct.pack(">I", size) + values.tobytes())
        data += encode(struct.pack(">4I", 1, size, size, len(packed))) + encode(packed) if compressed else plain
    compressor = 'compressor="vtkZLibDataCompressor"' * compressed
    text = (
        f'<VTKFile type="UnstructuredGrid" byte_order="BigEndian" {compressor}><UnstructuredGrid>'
        f'<Piece NumberOfPoints="6" NumberOfCells="2"><CellData GlobalIds="Labels">{tags.pop("Labels")}</CellData>'
        f"<Points>{tags.pop('Points')}</Points><Cells>{''.join(tags.values())}</Cells></Piece></UnstructuredGrid>"
        f'<AppendedData encoding="{"raw" if raw else "base64"}">\n_'
    )
    (tmp_path / "a.vtu").write_bytes(text.encode() + data + b"\n</AppendedData></VTKFile>")
    with pytest.warns(UserWarning, match="skipped 1 VTK cell type 6"):
        mesh = drama.read(tmp_path / "a.vtu")
    assert elements_of(mesh) == {60: ("tetra", "tetra", [0, 1, 2, 3])}
    assert (mesh.points == POINTS).all()
