"""The forms in which a velocity may be given on a mesh, reduced to a coefficient for each axis or a speed."""

from dataclasses import replace

import numpy as np

from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.fem.coefficients import DRAWN, MeshCoefficients
from ecodiffuse.habitat.coefficients import Field
from ecodiffuse.habitat.mesh import Mesh, component_name
from ecodiffuse.model.equation import SPEED, require_axes


def by_components(given: Coefficients, part: Mesh) -> dict[str, list[Field]]:
    """The components of each velocity that is vector data of the mesh, by its table."""
    found = {}
    for table, field in given.model.velocities.items():
        if isinstance(field, Field):
            names = [component_name(field.name, axis) for axis in range(part.points.shape[1])]
            if names[0] in {*part.cell_data, *part.point_data}:
                found[table] = [Field(name) for name in names]
    return found


def with_direction(coefficients: MeshCoefficients) -> MeshCoefficients:
    """Check that each velocity fits. A speed runs along x, or else the way each cell is listed."""
    domain, model, along_lines = coefficients.domain, coefficients.given.model, False
    for table in model.velocities:
        if SPEED in (flow := model.flow(table)) and domain.dimension == 1:
            along_lines = True
        elif flow:
            require_axes(table, len(flow), domain.axes)
    if not along_lines:
        return coefficients
    x, ends = domain.geometry.values, domain.geometry.index
    drawn = x[:, ends[:, 1]] - x[:, ends[:, 0]] if domain.axes > 1 else np.ones((1, len(ends)))
    return replace(coefficients, attached={**coefficients.attached, **dict(zip(DRAWN, drawn, strict=False))})
