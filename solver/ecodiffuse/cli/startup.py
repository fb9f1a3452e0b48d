"""Savings on imports and on memory management. They affect the whole process, so only the CLI uses them."""

import atexit
import ctypes
import gc
import sys
from contextlib import suppress
from importlib.util import LazyLoader, find_spec, module_from_spec

import numpy as np

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
"""From glibc's malloc.h."""


def reuse_freed_memory() -> None:
    """glibc gives back every array above 32 MB, so page faults would take a third of a large run."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)


def speed_up_imports() -> None:
    # Most objects are the libraries' own, and searching them for cycles costs a fifth of a small run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # DOLFINx's form compiler would load Numba wherever it is installed, which our forms do not need.
    sys.modules.setdefault("numba", None)  # type: ignore[arg-type]
    # SciPy copies every name in NumPy, which would load these too.
    for name in ("f2py", "testing"):
        if name not in vars(np) and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            vars(np)[name] = sys.modules[spec.name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
