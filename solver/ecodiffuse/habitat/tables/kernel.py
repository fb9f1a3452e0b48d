"""Dispersal kernels, which give the rate of a link from its length."""

from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat.patches import BYTES_PER_LINK
from ecodiffuse.machine import require_memory
from ecodiffuse.model.formula import Formula

type Kernel = str | float | Callable[..., ArrayLike]
"""A formula in d, one rate for every link, or a function of an array of distances or of a single one."""

_CUTOFF_SLACK = 1e-9
"""Widens the cutoff, so that rounding cannot cut some links of a regular grid and keep others."""
_MAX_COORDINATE = 1e150
"""The square of a larger distance could overflow."""


def longest_link(cutoff: float | None) -> float:
    """The greatest distance at which patches are linked."""
    if cutoff is not None and (isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not cutoff > 0):
        raise InputError(f"cutoff: it must be a positive distance, not {cutoff!r}.")
    return np.inf if cutoff is None else cutoff * (1 + _CUTOFF_SLACK)


def pairs_within(points: Floats, distance: float) -> tuple[Ints, Ints]:
    """The two ends of every pair of points that are at most `distance` apart."""
    from scipy.spatial import KDTree

    if np.abs(points).max() > _MAX_COORDINATE:
        raise InputError("kernel: the coordinates are too large to square. Use a larger unit.")
    tree = KDTree(points)
    links = tree.count_neighbors(tree, distance) - len(points)
    require_memory(BYTES_PER_LINK * float(links), f"kernel: {links:,} links", "Set a shorter cutoff.")
    pairs = tree.query_pairs(distance, output_type="ndarray")
    pairs = pairs[np.argsort(pairs[:, 0] * len(points) + pairs[:, 1])]
    return pairs[:, 0], pairs[:, 1]


def kernel_rates(
    kernel: Kernel, d: Floats, parameters: Mapping[str, float], link: Callable[[int], str]
) -> Floats:
    """The rate at each distance. `link` says where a link is, for messages."""
    values: ArrayLike | list[ArrayLike]
    with concerning("kernel"):
        if callable(kernel):
            try:
                with np.errstate(all="ignore"):
                    values = kernel(d.copy())
            except (TypeError, ValueError):  # written for one distance at a time
                values = [kernel(distance) for distance in d]
        else:
            formula = Formula.parse(str(kernel))
            variables: dict[str, Floats | float] = {**parameters, "d": d}
            for name in formula.names:
                if name not in variables:
                    raise InputError(
                        f"'{name}' is not the distance d or a parameter. {suggest(name, variables)}"
                    )
            values = formula(variables)
        try:
            rates = np.broadcast_to(np.asarray(values, dtype=float), d.shape)
        except (TypeError, ValueError):
            raise InputError("the function must return one number for each distance.") from None
        for k in np.flatnonzero(~(np.isfinite(rates) & (rates >= 0)))[:1]:
            raise InputError(
                f"the rate is {rates[k]:g} at d = {d[k]:g} ({link(k)}). Make it finite and not negative, "
                "or set a cutoff."
            )
    return rates
