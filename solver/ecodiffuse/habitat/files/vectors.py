"""Vector data has a row of 2 or 3 numbers for each point or cell, and a mesh keeps it by component."""

from collections.abc import Mapping
from itertools import takewhile

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.habitat.files.hdf import StoredArray
from ecodiffuse.habitat.mesh import component_name

COMPONENTS = (2, 3)


def is_vector(values: StoredArray, count: int) -> bool:
    return values.dtype.kind in "iuf" and values.shape in [(count, width) for width in COMPONENTS]


def with_components(
    scalars: Mapping[str, Floats], vectors: Mapping[str, Floats], axes: int
) -> dict[str, Floats]:
    """Add the components along the habitat's axes. A vector that would hide a scalar is left out."""
    data = dict(scalars)
    for name, values in vectors.items():
        parts = {component_name(name, axis): column for axis, column in enumerate(values.T[:axes])}
        if parts.keys().isdisjoint(scalars):
            data |= {key: np.asarray(column, float) for key, column in parts.items()}
    return data


def vector_components(data: Mapping[str, Floats], axes: int) -> dict[str, list[str]]:
    """Return the names of the components of each vector in the data of a mesh with so many axes."""
    vectors = {}
    for key in data:
        name = key.removesuffix(component_name("", 0))
        keys = list(takewhile(data.__contains__, (component_name(name, axis) for axis in range(axes))))
        if name != key and len(keys) >= min(axes, *COMPONENTS):
            vectors[name] = keys
    return vectors
