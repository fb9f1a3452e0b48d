"""This module opens and loads the arrays of HDF5 and NetCDF files."""

from __future__ import annotations

from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse import machine
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.stream import cut_short

if TYPE_CHECKING:
    import h5py
    import netCDF4

type StoredArray = np.ndarray | h5py.Dataset | netCDF4.Variable
"""An array of this type may still be on disk, and is read when it is indexed."""

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def opened(path: Path) -> h5py.File:
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "truncated" in str(error):
            raise cut_short("its arrays") from None
        if "signature" in str(error):
            raise InputError("this is not an HDF5 file, as it should be. Export the mesh again.") from None
        raise InputError(f"HDF5 cannot open it ({error}). Close any program that writes it.") from None


def loaded(array: StoredArray) -> np.ndarray:
    """Read an array. A small file can declare an array of any size, so the size is checked first."""
    count = prod(array.shape)
    if count > 1e6:
        machine.require_memory(
            48 * count, f"an array of {count:.3g} numbers", "Use a coarser mesh, or more nodes."
        )
    return np.asarray(array[...] if array.shape else array)
