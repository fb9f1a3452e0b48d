"""Times the operations of growth that are written with NumPy against DOLFINx's, on the same UFL forms."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from timeit import repeat

import basix.ufl
import numpy as np

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.discrete.fem import forms
from ecodiffuse.discrete.fem.points import gauss
from ecodiffuse.studies.sweep import Accuracy

import dolfinx  # isort: skip
import ufl  # isort: skip


def operations(problem):
    """Ours and DOLFINx's: the values at the points, the load vector, and the product with the Jacobian."""
    space, V = problem.equation.space, problem.dofmap.function_space
    vertex_rule = problem.domain.corners, np.full(3, 1 / 6)
    points, weights = vertex_rule if space.degree == 1 else gauss("triangle", 2 * space.degree)
    element = basix.ufl.quadrature_element("triangle", points=points, weights=weights)
    c, v = dolfinx.fem.Function(dolfinx.fem.functionspace(V.mesh, element)), dolfinx.fem.Function(V)
    phi, cells = ufl.TestFunction(V), problem.domain.cells.astype(np.int32)
    values = dolfinx.fem.Expression(v, points)
    load, product = (
        dolfinx.fem.form(f * ufl.dx) for f in (forms.growth(phi, c), forms.multiplication(v, phi, c))
    )
    x, f = np.ones(space.unknowns), np.ones(len(space.weights))
    operator = space.multiplication(f)
    return [
        (lambda: space.at_points(x).copy(), lambda: values.eval(V.mesh, cells)),
        (lambda: space.load(f), lambda: dolfinx.fem.assemble_vector(load)),
        (lambda: operator.apply(x), lambda: dolfinx.fem.assemble_vector(product)),
    ]


def main():
    print("| Degree | Values at the points | Load vector | Product with the Jacobian |\n|" + " ---: |" * 4)
    for degree in (1, 2, 3, 4):
        habitat = ed.Rectangle(1, 512 // degree)
        with Problem(habitat, ed.Verhulst(1, 1), 1, accuracy=Accuracy(degree)).discretised({}) as problem:
            times = [[min(repeat(f, number=1, repeat=15)) for f in pair] for pair in operations(problem)]
        print(f"| {degree} |", " | ".join(f"{theirs / ours:.1f}" for ours, theirs in times), "|", flush=True)


if __name__ == "__main__":
    main()
