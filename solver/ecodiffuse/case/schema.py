"""The tables and keys of a case file, and one clear message for the first that is wrong."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema, ValidationError

from ecodiffuse.api.problem import MOST_D
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.studies.evolve import Schedule
from ecodiffuse.studies.plan import Plan

type Entry = CoefficientLike | dict[str, Entry]
"""What a key of a correct case may hold. A table stands for a coefficient, or for a range."""

Unchecked = Annotated[Entry, GetPydanticSchema(lambda _, schema_of: schema_of(object))]
"""An entry that pydantic passes on unchanged, because the model checks it and has the better message."""


def spelled(table: object, names: Iterable[str], where: str) -> dict[str, Entry]:
    """The table with each key in its proper letter case. An unknown key is refused."""
    if not isinstance(table, dict):
        raise InputError(f"{where}: it must be a table of keys, not {table!r:.60}.")
    names, result = list(names), {}
    for key, value in table.items():
        name = next((name for name in names if name.lower() == key.lower().replace("-", "_")), None)
        if name is None:
            kind = "key" if where else "table"
            raise InputError(
                f"{where}{'.' * bool(where)}{key}: there is no such {kind} here. {suggest(key, names)}"
            )
        result[name] = value
    return result


class CaseTable(BaseModel):
    """A table of a case file. Each field of a subclass is one of its keys."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def read(cls, table: object, where: str) -> Self:
        """Check the table, whose dotted name is `where`, and report its first fault as an InputError."""
        table = spelled(table, [field.alias or name for name, field in cls.model_fields.items()], where)
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            fault = error.errors()[0]
            key = f"{where}.{fault['loc'][0]}"
            if fault["type"] == "missing":
                raise InputError(f"{key}: it is missing. Add it.") from None
            cause = (
                fault["msg"].replace("Input should", "it must").partition(", unable")[0].partition(", got")[0]
            )
            raise InputError(f"{key}: {cause}, not {fault['input']!r:.60}.") from None

    def resolved(self) -> dict[str, object]:
        """The keys with their defaults filled in."""
        return self.model_dump(by_alias=True, exclude_none=True)


class Range(CaseTable):
    """A list of numbers that is given by its ends."""

    start: float = Field(alias="from")
    to: float
    count: int = Field(41, ge=1, le=MOST_D)
    spacing: Literal["log", "linear"] = "log"

    def values(self, where: str) -> list[float]:
        if self.spacing == "log" and min(self.start, self.to) <= 0:
            raise InputError(
                f'{where}: a log-spaced range needs positive ends. List them, or set spacing = "linear".'
            )
        spaced = (np.geomspace if self.spacing == "log" else np.linspace)(self.start, self.to, self.count)
        return [float(f"{value:.15g}") for value in spaced]


class Dispersal(CaseTable):
    D: Unchecked
    preference: Unchecked | None = None
    mobility: Unchecked | None = None
    resource_ratio: float | None = None
    velocity: Unchecked | None = None


class Accuracy(CaseTable):
    degree: int | None = None
    estimate: bool = True
    tolerance: float | None = None
    decide: bool | None = None
    """Left out unless it is given, so that it does not change the fingerprint of a case without it."""


class Time(CaseTable):
    end: float
    outputs: int = Schedule.outputs
    tolerance: float = Schedule.tolerance
    stop_at_steady: bool = False


class Invasion(CaseTable):
    competition: float = 1.0
    D: Unchecked | None = None


class Optimize(CaseTable):
    vary: str
    between: Unchecked
    mean: float | None = None
    goal: str = Plan.goal
    starts: int = Plan.starts
    seed: int = Plan.seed


class Output(CaseTable):
    fields: bool = True
    report: bool = True
    geotiff: bool = False
    growth_rate: bool | None = None
    sensitivity: str | None = None


class ByRegion(CaseTable):
    regions: dict[str, Unchecked]
    default: Unchecked | None = None
    field: str | None = None


class ByField(CaseTable):
    field: str


class ByDesign(CaseTable):
    design: str


class ByRaster(CaseTable):
    raster: str
    band: int = Field(1, ge=1)
    classes: dict[str, float | str] | None = None
    default: float | str | None = None
    variable: str | None = None
