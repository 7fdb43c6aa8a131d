"""An adaptive scikit-fem solve whose partition follows the refinement.

    python examples/adaptive.py

Poisson's equation on an L-shaped domain is refined towards its inner corner. Children inherit their parent's
owner, which overloads the parts there, and a rebalance evens them out again.
"""

import numpy as np
import skfem
from skfem.helpers import dot, grad
from skfem.models.poisson import laplace, unit_load

import drama_py as drama


def solve(grid):
    """The solution's energy, and each triangle's share of the squared error, estimated from the residual."""
    basis = skfem.Basis(grid, skfem.ElementTriP1())
    load = unit_load.assemble(basis)
    solution = skfem.solve(*skfem.condense(laplace.assemble(basis), load, D=basis.get_dofs()))
    sides = [skfem.InteriorFacetBasis(grid, basis.elem, side=side) for side in (0, 1)]
    jump = skfem.Functional(lambda w: w.h * dot(grad(w.left) - grad(w.right), w.n) ** 2)
    jumps = np.zeros(grid.nfacets)
    jumps[sides[0].find] = jump.elemental(
        sides[0], left=sides[0].interpolate(solution), right=sides[1].interpolate(solution)
    )
    return load @ solution, skfem.Functional(lambda w: w.h**2).elemental(basis) + jumps[grid.t2f].sum(axis=0) / 2


def as_mesh(grid):
    return drama.Mesh(grid.p.T, [drama.Elements("triangle", grid.t.T)])


def adapt(parts=8, rounds=8):
    """Yields each round's mesh, energy and rebalance."""
    grid = skfem.MeshTri.init_lshaped().refined(4)
    mesh = as_mesh(grid)
    partition = drama.partition(mesh, None, parts)
    _, errors = solve(grid)
    for _ in range(rounds):
        grid = grid.refined(np.flatnonzero(errors > np.quantile(errors, 0.9)))
        coarse, mesh = mesh, as_mesh(grid)
        result = drama.rebalance(mesh, None, drama.inherit(coarse, partition, mesh), steps=100)
        partition = result.partition
        energy, errors = solve(grid)
        yield mesh, energy, result


if __name__ == "__main__":
    print("triangles    energy  inherited imbalance  rebalanced  moved")
    for mesh, energy, result in adapt():
        before, after = result.before.real_imbalance, result.after.real_imbalance
        print(f"{mesh.element_count:9}  {energy:.6f}  {before:19.3f}  {after:10.3f}  {result.moved:5.1%}")
