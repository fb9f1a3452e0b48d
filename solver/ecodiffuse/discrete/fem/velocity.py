"""The forms in which a velocity may be given on a mesh, reduced to a coefficient for each axis or a speed."""

from dataclasses import replace

import numpy as np

from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.fem.coefficients import DRAWN, MeshCoefficients
from ecodiffuse.habitat.coefficients import Field
from ecodiffuse.habitat.mesh import Mesh, component_name
from ecodiffuse.model.equation import SPEED, require_axes


def by_components(given: Coefficients, part: Mesh) -> list[Field] | None:
    """The components of the velocity, if it is vector data of the mesh."""
    field = given.model.velocity
    if not isinstance(field, Field):
        return None
    names = [component_name(field.name, axis) for axis in range(part.points.shape[1])]
    return [Field(name) for name in names] if names[0] in {*part.cell_data, *part.point_data} else None


def with_direction(coefficients: MeshCoefficients) -> MeshCoefficients:
    """Check that the velocity fits the habitat. A speed runs along x, or else the way each cell is listed."""
    domain, flow = coefficients.domain, coefficients.given.model.flow
    if not flow:
        return coefficients
    if SPEED not in flow or domain.dimension > 1:
        require_axes(len(flow), domain.axes)
        return coefficients
    x, ends = domain.geometry.values, domain.geometry.index
    drawn = x[:, ends[:, 1]] - x[:, ends[:, 0]] if domain.axes > 1 else np.ones((1, len(ends)))
    return replace(coefficients, attached={**coefficients.attached, **dict(zip(DRAWN, drawn, strict=False))})
