"""The versions of ecodiffuse, Python and the libraries, for the record of a run."""

import platform
import sys
from contextlib import suppress
from importlib import import_module

__version__ = "0.1.0"

_LIBRARIES = "numpy scipy mpi4py dolfinx basix petsc4py slepc4py meshio pyvista matplotlib gmsh rasterio"


def versions(*, installed: bool = False) -> dict[str, str]:
    """The version of each library that is already imported or, with `installed`, of each that can be."""
    found = {"ecodiffuse": __version__, "python": platform.python_version()}
    for name in _LIBRARIES.split():
        if installed:
            with suppress(ImportError, OSError, RuntimeError):
                import_module("mpi4py.MPI" if name == "mpi4py" else name)
        if version := getattr(sys.modules.get(name), "__version__", None):
            found[name] = str(version)
    if mpi := sys.modules.get("mpi4py.MPI"):
        vendor, number = mpi.get_vendor()
        found["mpi"] = f"{vendor} {'.'.join(map(str, number))}"
    return found
