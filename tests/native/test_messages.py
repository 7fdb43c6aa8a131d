"""Messages speak the host's language."""

import pytest

from drama_py.native.bridge.terms import Terms


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ("element 0 of block 1 (quad) uses node -1", "element 1 of block 'shell' uses node 0"),
        ("points[3, 0] is nan", "points (item 4, number 1) is nan"),
        ("node id 7 of a rank's node_owners", "node id 7 of a rank's 'owners' of 'nodes'"),
        ("follows= of block 0 on rank 2", "'follows' of block 'node 5' on rank 2"),
        ("a part's type 'element 3 of block 1' in [1, 2]", "a part's type 'element 3 of block 1' in [1, 2]"),
    ],
)
def test_indices_and_names_are_translated_and_the_users_text_is_not(inside, outside):
    assert Terms(1, ("node 5", "shell")).translated(inside) == outside
