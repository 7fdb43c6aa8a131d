"""Compile the contact search's kernels."""

import numpy as np

from drama_py.contact.pairs import add_contact_elements
from drama_py.mesh.elements import Elements
from drama_py.mesh.mesh import Mesh


def warm_up_contact() -> None:
    add_contact_elements(Mesh(np.eye(4, 3), [Elements("tetra", [range(4)])]), 1)
