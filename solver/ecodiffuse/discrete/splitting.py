"""A coefficient as one formula in some variables, such as t or u, and in coefficients that lack them.

Those are evaluated once, like any other. The formula then needs only their values, and no habitat.
"""

from collections.abc import Collection

from ecodiffuse.arrays import Floats
from ecodiffuse.habitat.coefficients import Coefficient, FormulaCoefficient, PiecewiseCoefficient
from ecodiffuse.habitat.sites import Sites
from ecodiffuse.model.formula import Formula, Step


class Changing(FormulaCoefficient):
    """A formula in t or in a design. Its jumps move, so no cell is cut along them."""

    def __post_init__(self) -> None:
        vars(self).update(continuous=True)

    def __call__(self, key: str, sites: Sites) -> Floats | float:
        return self.formula(sites.variables)


def split(
    name: str, whole: Coefficient, variables: Collection[str]
) -> tuple[Formula, dict[str, Coefficient]]:
    """The formula, and its other coefficients by their names, which begin with `name#`."""
    if isinstance(whole, FormulaCoefficient):
        formula, parts = whole.formula.isolate(variables, name)
        return formula, {key: FormulaCoefficient(part) for key, part in parts.items()}
    named = {used for part in whole.parts(name).values() for used in part.names()}
    if not isinstance(whole, PiecewiseCoefficient) or named.isdisjoint(variables):
        return Formula((f"{name}#0",)), {f"{name}#0": whole}
    steps: list[Step] = [0.0]
    fixed: dict[str, Coefficient] = {}
    for k, choice in enumerate(whole._choices):  # Σ where(share, share × choice, 0)
        formula, own = split(f"{name}#{k}", choice, variables)
        fixed |= own | {(share := f"{name}#{k}"): whole._indicator(k)}
        steps += [share, share, *formula.steps, ("*", 2), 0.0, ("where", 3), ("+", 2)]
    return Formula(tuple(steps)), fixed
