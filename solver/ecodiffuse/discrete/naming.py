"""The names of a model's coefficients: in the code, in a case, and as a user may type them."""

from collections.abc import Iterator

from ecodiffuse.discrete.movers import prefix
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.equation import SPEED, Model
from ecodiffuse.model.growth.community import Community
from ecodiffuse.model.species import Dispersal


def of_equation(model: Model, *, flows: bool) -> Iterator[tuple[str, str, CoefficientLike]]:
    """The name, the key in a case and the value of each coefficient of the equation."""
    for name, value in model.law.coefficients().items():
        key = name.partition("#")[0]
        yield name, key if "." in key else f"growth.{key or 'F'}", value
    tables: dict[str, Model | Dispersal] = {
        f"species.{name}": own for name, own in model.own_dispersal.items()
    }
    for table, given in ({"dispersal": model} | tables).items():
        for role, own in (("preference", given.preference), ("mobility", given.mobility)):
            if own is not None:
                yield prefix(table) + role, f"{table}.{role}", own
        for role, value in model.flow(table).items() if flows else ():
            yield prefix(table) + role, f"{table}.velocity", value
    for name, value in model.initial.items():
        yield name, f"initial.{name}", value
    for entry in model.boundaries:
        yield from ((key, key, value) for key, value in entry.coefficients.items())


def name_meant(model: Model, typed: object, key: str, *, on_network: bool) -> str:
    """The name in the code of the coefficient or layer that a user gave under this key of a case.

    It may be typed in full, as in `growth.r` or `boundary.1.leak`, or by its last part if that is unique.
    """
    full = _full_names(model, on_network=on_network)
    short: dict[str, list[str]] = {}
    for own in full:
        table, _, rest = own.partition(".")
        short.setdefault(rest.rpartition(".")[2] if table in ("species", "boundary") else rest, []).append(
            own
        )
    # A formula's own names come first, as they do in formulas.
    choices = {word: full[own[0]] for word, own in short.items() if len(own) == 1}
    choices |= {name: name for name in full.values() if name.isidentifier()}
    offered = [*choices, *(own for own, name in full.items() if name not in choices.values())]
    choices |= full
    if not isinstance(typed, str):
        raise InputError(f"{key}: give the name of a coefficient or a layer, not {typed!r:.60}.")
    if typed in choices:
        return choices[typed]
    if on_network and typed.rpartition(".")[2] == "velocity" and model.velocities:
        raise InputError(
            f"{key}: on a network the velocity belongs to the edges, and has no value in a patch."
        )
    if components := [word for word in offered if word.startswith(f"{typed}.") and "velocity" in typed]:
        raise InputError(f"{key}: name one component of the velocity: {', '.join(components)}.")
    if typed in model.parameters or typed in model.columns:
        kind = "parameter" if typed in model.parameters else "column"
        raise InputError(
            f"{key}: '{typed}' is a {kind}. To vary it from place to place, make it a layer in [layers]."
        )
    raise InputError(f"{key}: there is no coefficient or layer '{typed}'. {suggest(typed, offered)}")


def _full_names(model: Model, *, on_network: bool) -> dict[str, str]:
    """The coefficients that a user can vary, by their keys. The parts of a formula in u are none."""
    found, law = {}, model.law
    supplies = law._kinetics.supply.values() if isinstance(law, Community) else ()
    for name, key, _ in of_equation(model, flows=not on_network):
        is_whole = "#" not in name or any(formula.steps == (name,) for formula in supplies)
        if is_whole and not key.startswith("initial.") and not key.endswith(".where"):
            is_component = key.endswith(".velocity") and not name.endswith(SPEED)
            found[key + name[-2:] * is_component] = name
    return found | {f"layers.{name}": name for name in model.layers}
