"""Savings on imports, the bulk of a small run. They affect the whole process, so only the CLI uses them."""

import atexit
import gc
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

import numpy as np


def speed_up_imports() -> None:
    # Most objects are the libraries' own, and searching them for cycles costs a fifth of a small run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # DOLFINx's form compiler would load Numba wherever it is installed, and no form is compiled.
    sys.modules.setdefault("numba", None)  # type: ignore[arg-type]
    # SciPy copies every name in NumPy, which would load these too.
    for name in ("f2py", "testing"):
        if name not in vars(np) and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            vars(np)[name] = sys.modules[spec.name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
