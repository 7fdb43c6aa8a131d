"""Write a half-crushed box beam as an LS-DYNA deck, to try the commands on: `python beam_deck.py beam.k`.

Part 1 is the folded front, in fully integrated shells that are in contact with each other. Part 2 is the straight rest,
in cheap elastic ones. The deck has only the cards that bear on a partition, so it is not one to simulate.
"""

import argparse

import numpy as np

from drama_py.mesh.box_beam import CRUSHED, crushed_box_beam

AROUND, ALONG = 64, 240  # shells
MODEL = """\
*KEYWORD
*PART
folded front
1,1,1
*PART
straight rest
2,2,2
*SECTION_SHELL
1,16,1.0,5
0.1,0.1,0.1,0.1
*SECTION_SHELL
2,2,1.0,3
0.1,0.1,0.1,0.1
*MAT_PIECEWISE_LINEAR_PLASTICITY
1,7.85e-9,210000.0,0.3,250.0
*MAT_ELASTIC
2,7.85e-9,210000.0,0.3
*CONTACT_AUTOMATIC_SINGLE_SURFACE
1,0,3,0
0.2,0.2
1.0,1.0
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("deck", help="the file to write")
    path = parser.parse_args().deck

    *_, beam = crushed_box_beam(AROUND, ALONG, states=2)
    quads = beam.blocks[0].nodes
    parts = np.where(np.arange(len(quads)) // AROUND < CRUSHED * ALONG, 1, 2)
    with open(path, "w") as deck:
        deck.write(MODEL + "*NODE\n")
        np.savetxt(deck, np.column_stack([np.arange(len(beam.points)) + 1, beam.points]), "%8d%16.6f%16.6f%16.6f")
        deck.write("*ELEMENT_SHELL\n")
        np.savetxt(deck, np.column_stack([np.arange(len(quads)) + 1, parts, quads + 1]), "%8d" * 6)
        deck.write("*END\n")
    print(f"wrote {path}, with {len(quads):,} shells")


if __name__ == "__main__":
    main()
