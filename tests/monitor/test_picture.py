"""`drama plot`, judged by the pixels that it draws."""

import numpy as np
import pytest
from matplotlib.image import imread

import drama_py as drama
from drama_py.cli import main
from drama_py.files import write_vtu
from drama_py.monitor.picture import part_colours

CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])


def pixels_by_part(folder, mesh, owners, *options, name="mesh.vtu"):
    """How many pixels have each part's full colour, apart from those of its key in the legend."""
    parts = max(owners) + 2  # The last part is empty, so that only its key shows.
    write_vtu(folder / name, mesh, drama.Partition(owners, np.zeros(mesh.node_count), parts))
    assert main(["plot", str(folder / name), "-o", str(folder / "mesh.png"), *options]) == 0
    image = imread(folder / "mesh.png")[..., :3]
    counts = np.array([(np.abs(image - colour).max(axis=2) < 0.01).sum() for colour in part_colours(parts)])
    return counts[:-1] - counts[-1]


def test_a_flat_mesh_is_drawn_to_scale_whatever_its_name(tmp_path):
    points = [(x, y) for x in (0, 1, 4) for y in (0, 2)]
    mesh = drama.Mesh(points, [drama.Elements("quad", [[0, 2, 3, 1], [2, 4, 5, 3]])])
    narrow, wide = pixels_by_part(tmp_path, mesh, [0, 1], name=r"$\nonsense{$.vtu")
    assert wide / narrow == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize(("azimuth", "front"), [("0", 1), ("180", 0)])
def test_near_bodies_hide_far_ones_but_not_their_contacts(tmp_path, azimuth, front):
    blocks = [
        drama.Elements("hexahedron", np.arange(16).reshape(2, 8)),
        drama.Elements("virtual", [[16, 8, 11, 15, 12]]),
    ]
    mesh = drama.Mesh([*CUBE, *(CUBE + np.array([2, 0, 0])), (1.5, 0.5, 0.5)], blocks)
    pixels = pixels_by_part(tmp_path, mesh, [0, 1, 2], "--view", azimuth, "0")
    assert pixels[front] > 1e6
    assert abs(pixels[1 - front]) < 100
    assert pixels[2] > 5


def test_beams_and_particles_show(tmp_path):
    mesh = drama.Mesh([0.0, 1.0, 2.0], [drama.Elements("line", [[0, 1]]), drama.Elements("vertex", [[2]])])
    beam, particle = pixels_by_part(tmp_path, mesh, [0, 1])
    assert beam > 300 and particle > 5


def test_what_cannot_be_drawn_is_explained(tmp_path, capsys):
    write_vtu(tmp_path / "whole.vtu", drama.Mesh(CUBE, [drama.Elements("hexahedron", [range(8)])]))
    for output, message in (("a.png", "holds no partition"), ("a.pdf", "does not end in .png")):
        assert main(["plot", str(tmp_path / "whole.vtu"), "-o", str(tmp_path / output)]) == 1
        assert message in capsys.readouterr().err
