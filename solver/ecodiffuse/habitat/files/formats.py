"""This module chooses a file's reader by its first bytes, or by its extension if they say nothing."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ecodiffuse.errors import InputError

NAMES = {
    "gmsh": "Gmsh", "xdmf": "XDMF", "vtk_legacy": "VTK", "vtk_xml": "VTK XML", "medit": "Medit",
    "abaqus": "Abaqus", "exodus": "Exodus", "med": "MED", "stl": "STL", "ply": "PLY", "obj": "OBJ",
    "others": "a mesh that meshio reads",
}  # fmt: skip
EXTENSIONS = {
    "gmsh": ".msh .msh2 .msh4", "xdmf": ".xdmf .xmf", "vtk_legacy": ".vtk",
    "vtk_xml": ".vtu .vtp .vts .vtr .vti .pvtu",
    "medit": ".mesh .meshb", "abaqus": ".inp", "exodus": ".exo .e .ex2 .exii .g .gen",
    "med": ".med .rmed", "stl": ".stl", "ply": ".ply", "obj": ".obj",
    "others": ".xml .su2 .nas .bdf .fem .vol .off .avs .tec .mdpa .f3grid",
}  # fmt: skip

_SIGNATURES = {
    "gmsh": rb"(?m)^\s*\$(MeshFormat|NOD)\b",
    "xdmf": rb"<Xdmf\b",
    "vtk_legacy": rb"(?i)\A\s*# vtk DataFile",
    "vtk_xml": rb"<VTKFile\b",
    "medit": rb"(?m)^\s*MeshVersionFormatted|\A(\x01\0\0\0[\x01-\x04]\0\0\0|\0\0\0\x01\0\0\0[\x01-\x04])",
    "ply": rb"\Aply\s",
}
_UNSIGNED = ("abaqus", "exodus", "med", "stl", "obj", "others")
_CONVERT = "Save it as Gmsh, VTU or XDMF."
_MAP = (
    "a map, not a mesh. In the [habitat] of a case, give it as `outline` if it holds polygons, "
    "as `lines` if it holds lines, or as `nodes` if it holds points."
)
_FOREIGN = {
    rb'(?s)\s*\{.*"(FeatureCollection|coordinates)"': _MAP,
    rb"MFEM ": f"in MFEM's own format, which is not read. {_CONVERT}",
    rb"\s*\(\d+ ": f"an ANSYS Fluent mesh, which is not read. {_CONVERT}",
    rb"\x1f\x8b|PK\x03\x04|BZh\d|\xfd7zXZ": "a compressed archive. Unpack it first.",
    rb"version https://git-lfs": "a Git LFS pointer, not the mesh itself. Run `git lfs pull`.",
    rb"(?i)\s*<(!doctype html|html)": "a web page, not a mesh. Download the raw file.",
    rb"\xff\xfe|\xfe\xff": "text in UTF-16, which no mesh format allows. Save it as UTF-8.",
}
_NOT_MESHES = {
    ".geo": "this is Gmsh's description of a shape, not yet a mesh. Mesh it with `gmsh -2` or `gmsh -3`.",
    ".h5": "an HDF5 file holds only the arrays of a mesh. Give the .xdmf file beside it.",
} | dict.fromkeys((".geojson", ".gpkg", ".shp"), f"this is {_MAP}")
# What arrays and libraries raise when a file contradicts its own format.
DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    ArithmeticError,
    OSError,
    RuntimeError,
    SyntaxError,
)


def recognise(path: Path) -> str:
    try:
        with path.open("rb") as file:
            start = file.read(4096).removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None
    if not start.strip():
        raise InputError("the file is empty. Export the mesh again.")
    for name, signature in _SIGNATURES.items():
        if re.search(signature, start):
            return name
    for signature, kind in _FOREIGN.items():
        if re.match(signature, start):
            raise InputError(f"this is {kind}")
    suffix = Path(re.sub(r"(\.\d+){2}$", "", path.name)).suffix.lower()  # Exodus has parts such as a.e.4.0
    for name, extensions in EXTENSIONS.items():
        if suffix in extensions.split():
            if name in _UNSIGNED:
                return name
            raise InputError(f"this does not begin as {NAMES[name]} files do: {start[:30]!r}. {_CONVERT}")
    known = ", ".join(f"{NAMES[name]} ({suffixes.split()[0]})" for name, suffixes in EXTENSIONS.items())
    raise InputError(_NOT_MESHES.get(suffix, f"this is not in a known mesh format. These are read: {known}."))


@contextmanager
def reading(path: Path) -> Iterator[ModuleType]:
    """Give the module that reads this file. It has `read`, and may have `companions` and `slab`."""
    name = recognise(path)
    try:
        yield import_module(f"{__package__}.{name}")
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            "the mesh does not fit in memory. Use a coarser one, or XDMF on several nodes."
        ) from None
    except DAMAGE as error:
        raise InputError(
            f"the file is damaged, or is not {NAMES[name]} ({error!s:.200}). Export it again."
        ) from None
