"""Imports run one way, and the public names stay what they are."""

import ast
from pathlib import Path

import ecodiffuse

PACKAGE = Path(ecodiffuse.__file__).parent
LAYERS = [
    {"__main__", "__init__"},
    {"cli"},
    {"case", "api"},
    {"run"},
    {"report", "problem"},
    {"studies"},
    {"estimation"},
    {"solvers"},
    {"discrete"},
    {"habitat", "growth"},
]
"""A module may import its own package and those of later layers. The rest of the top level comes last."""


def imports():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = (
                [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
            )
            for name in names:
                yield (
                    path.relative_to(PACKAGE).with_suffix("").parts,
                    f"{getattr(node, 'module', '')}.{name}".strip(".").split("."),
                )


def depth(name):
    return next((k for k, layer in enumerate(LAYERS) if name in layer), len(LAYERS))


def test_imports_run_one_way():
    for importer, imported in imports():
        if imported[0] == "ecodiffuse" and imported[1] != importer[0]:
            assert depth(importer[0]) < depth(imported[1]) or depth(imported[1]) == len(LAYERS), (
                importer,
                imported,
            )


def test_only_the_fem_backend_imports_dolfinx_and_petsc():
    users = {
        importer[:2] for importer, imported in imports() if imported[0] in ("dolfinx", "petsc4py", "slepc4py")
    }
    assert users == {("discrete", "fem")}


def test_studies_never_see_a_mesh():
    for importer, imported in imports():
        if importer[0] == "studies":
            assert not {"habitat", "fem", "graph"} & set(imported), importer


def test_no_public_name_is_lost():
    released = (
        "sweep evolve read_case load_result TwoPatches read_mesh Interval Rectangle Box Disc Sphere Outline "
        "RasterHabitat patches network read_network Verhulst PearlVerhulst Monod Custom MacArthur Batch "
        "Regions Field Raster Case Result Evolution Family InputError SolveError __version__"
    )
    assert set(released.split()) == set(ecodiffuse.__all__) <= set(dir(ecodiffuse))
