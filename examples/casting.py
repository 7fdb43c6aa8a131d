"""A casting whose three phases follow a moving front.

    python examples/casting.py

A block of melt freezes from a chilled face. Heat is conducted everywhere, flow is solved where there is liquid and
stress where there is solid, so two of the phases move with the front. This script solves the heat equation to move
the front, and prices all three phases with the cost model. Diffusivity and the cells' edges are 1.
"""

import numpy as np

import drama_py as drama

CELLS = (36, 24, 16)
DT, LATENT_HEAT, CHILL, POURING = 0.1, 1.0, -1.0, 0.2  # It melts at temperature 0.


def phase(name, ops):
    """A finite-volume phase: its cells need their face neighbours among the types that take part."""
    return drama.Phase(name, element_ops=ops, element_element={(a, b): 24 for a in ops for b in ops})


COSTS = drama.CostModel(
    [
        phase("heat", {"liquid": 400, "mushy": 900, "solid": 400}),
        phase("flow", {"liquid": 2500, "mushy": 1200}),
        phase("stress", {"solid": 4000}),
    ]
)


def conduct(enthalpy, steps):
    """Advance the enthalpy in place. The face x = 0 is held at the chill's temperature; the others are insulated."""
    for _ in range(steps):
        temperature = np.minimum(enthalpy, 0) + np.maximum(enthalpy - LATENT_HEAT, 0)
        padded = np.pad(temperature, 1, mode="edge")
        padded[0] = 2 * CHILL - padded[1]
        around = sum(np.roll(padded, shift, axis) for axis in range(3) for shift in (-1, 1))
        enthalpy += DT * (around[1:-1, 1:-1, 1:-1] - 6 * temperature)


def as_mesh(enthalpy):
    """The cells as bricks whose type is their present state."""
    nodes = np.arange(np.prod(np.add(CELLS, 1))).reshape(np.add(CELLS, 1))
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    bricks = np.column_stack([np.roll(nodes, np.negative(c), (0, 1, 2))[:-1, :-1, :-1].ravel() for c in corners])
    states = np.array(["solid", "mushy", "liquid"])[np.digitize(enthalpy.ravel(), [0, LATENT_HEAT])]
    return drama.Mesh(np.argwhere(nodes >= 0), [drama.Elements("hexahedron", bricks, type=states)])


def freeze(parts=8, rounds=8, steps=600):
    """Yields each round's time, the front's depth, the report of the first partition kept, and the rebalance."""
    enthalpy = np.full(CELLS, LATENT_HEAT + POURING)
    first = partition = drama.partition(as_mesh(enthalpy), COSTS, parts)
    for done in range(1, rounds + 1):
        conduct(enthalpy, steps)
        mesh = as_mesh(enthalpy)
        result = drama.rebalance(mesh, COSTS, partition, steps=steps)
        partition = result.partition
        depth = CELLS[0] * (1 - np.clip(enthalpy / LATENT_HEAT, 0, 1).mean())
        yield done * steps * DT, depth, drama.evaluate(mesh, COSTS, first), result


if __name__ == "__main__":
    print("time  front  ms a step: kept  rebalanced   heat   flow  stress  moved")
    for time, depth, kept, result in freeze():
        heat, flow, stress = result.after.imbalance.values()
        costs = f"{kept.cost * 1e3:15.2f}  {result.after.cost * 1e3:10.2f}"
        print(f"{time:4.0f}  {depth:5.1f}  {costs}  {heat:.3f}  {flow:.3f}  {stress:6.3f}  {result.moved:5.1%}")
