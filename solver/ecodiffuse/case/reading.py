"""From the tables of a case file to a Problem."""

import dataclasses
import re
from pathlib import Path

from ecodiffuse.api.problem import Problem, bounds_of, dispersal_rates
from ecodiffuse.case import schema
from ecodiffuse.case.habitats import read_habitat
from ecodiffuse.case.schema import Entry
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat.coefficients import Field, Regions
from ecodiffuse.habitat.design import read_design
from ecodiffuse.habitat.landscape import Raster, RasterHabitat
from ecodiffuse.model import species as species_tables
from ecodiffuse.model.boundary import KEYS
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.growth import LAWS, Law
from ecodiffuse.model.species import VelocityLike
from ecodiffuse.results.result import ResolvedCase
from ecodiffuse.studies.evolve import Schedule
from ecodiffuse.studies.invade import Challenge
from ecodiffuse.studies.plan import Plan
from ecodiffuse.studies.sweep import Accuracy
from ecodiffuse.text import locate

TABLES = (
    "parameters",
    "habitat",
    "layers",
    "growth",
    "species",
    "dispersal",
    "boundary",
    "accuracy",
    "initial",
    "time",
    "invasion",
    "optimize",
    "output",
)
_HOMES = {
    key: table.__name__.lower()
    for table in (schema.Dispersal, schema.Time, schema.Output, schema.Accuracy)
    for key in table.model_fields
}
_MOST_NESTED = 10


class Reading:
    """The checked contents of a case file.

    Attributes:
        problem: The habitat, the model and the accuracy.
        schedule: The [time] table, if there is one.
        challenge: The [invasion] table, or its defaults.
        plan: The [optimize] table, if there is one.
        bounds: Its bounds, by their names.
        output: The [output] table.
        resolved: Every table, with its defaults filled in.
        files: Every file that the case reads.
        rasters: The rasters among them. The first gives its grid to a GeoTIFF of the result.
    """

    def __init__(self, document: dict[str, object], folder: Path) -> None:
        self.folder, self.files, self.rasters = folder, list[Path](), list[Raster]()
        for key, table in ((key, _HOMES[key]) for key in document if key in _HOMES):
            raise InputError(f"{key}: it belongs in the table [{table}], as {table}.{key}.")
        given = schema.spelled(document, TABLES, "")
        needed = ("habitat", "species" if "species" in given else "growth", "dispersal")
        for name in (name for name in needed if name not in given):
            raise InputError(
                f"{name}: the case has no [{name}] table. `ecodiffuse examples` lists whole cases."
            )
        boundary = _entries(given.pop("boundary", []))
        tables = {name: table for name, table in given.items() if isinstance(table, dict)}
        for name in (name for name in given if name not in tables):
            raise InputError(f"{name}: it must be a table, headed [{name}].")
        place = read_habitat(tables["habitat"])
        if "species" in tables and "growth" in tables:
            raise InputError(
                "growth: the [species.NAME] tables stand in for it. Remove it, and subtract any harvest in F."
            )
        law, growth = self._growth(tables["growth"]) if "growth" in tables else (None, {})
        species = _species(tables["species"]) if "species" in tables else None
        dispersal = schema.Dispersal.read(tables["dispersal"], "dispersal")
        accuracy = schema.Accuracy.read(tables.get("accuracy", {}), "accuracy")
        initial = tables.get("initial", {})
        initial = schema.spelled(initial, law.species, "initial") if law and not species else initial
        invasion = schema.Invasion.read(tables["invasion"], "invasion") if "invasion" in tables else None
        time = schema.Time.read(tables["time"], "time") if "time" in tables else None
        self.output = schema.Output.read(tables.get("output", {}), "output")
        self.schedule = Schedule(**time.model_dump()) if time else None
        parameters = {
            name: _values(value, f"parameters.{name}") for name, value in tables.get("parameters", {}).items()
        }

        layers = {
            name: self._coefficient(value, f"layers.{name}")
            for name, value in tables.get("layers", {}).items()
        }

        habitat = place.build(self._locate, parameters)
        self.files += getattr(habitat, "files", ())
        if isinstance(habitat, RasterHabitat):
            self.rasters.insert(0, Raster(habitat.path, variable=habitat.variable))
        self.problem = Problem(
            habitat,
            law,
            _values(dispersal.D, "dispersal.D"),
            self._optional(dispersal.preference, "dispersal.preference"),
            self._optional(dispersal.mobility, "dispersal.mobility"),
            dispersal.resource_ratio,
            {name: self._coefficient(value, f"initial.{name}") for name, value in initial.items()},
            parameters,
            Accuracy(**accuracy.model_dump(exclude_none=True)),
            layers,
            velocity=self._velocity(dispersal.velocity, "dispersal.velocity"),
            boundary=[self._boundary(number, entry) for number, entry in enumerate(boundary, 1)],
            species=species and {name: self._one_species(name, entry) for name, entry in species.items()},
            harvest=self._optional(growth.get("harvest"), "growth.harvest"),
        )
        self.challenge = Challenge(self.problem.rates, invasion.competition if invasion else 1.0)
        if invasion and invasion.D is not None:
            rates = dispersal_rates("invasion.D", _values(invasion.D, "invasion.D"))
            self.challenge = dataclasses.replace(self.challenge, D=rates)
        optimize = schema.Optimize.read(tables["optimize"], "optimize") if "optimize" in tables else None
        self.plan = Plan(**optimize.model_dump(exclude={"between"})) if optimize else None
        self.bounds = {
            name: self._coefficient(value, "optimize.between")
            for name, value in (bounds_of(optimize.between) if optimize else {}).items()
        }
        resolved: dict[str, schema.CaseTable | dict[str, Entry] | None] = {
            "parameters": tables.get("parameters"),
            "habitat": place,
            "layers": tables.get("layers"),
            "growth": growth,
            "species": {name: dict(entry) for name, entry in (species or {}).items()},
            "dispersal": dispersal,
            "boundary": {str(number): entry for number, entry in enumerate(boundary, 1)},
        }
        resolved |= {
            "accuracy": accuracy,
            "initial": initial,
            "time": time,
            "invasion": invasion,
            "optimize": optimize,
            "output": self.output,
        }
        self.resolved: ResolvedCase = {
            k: v.resolved() if isinstance(v, schema.CaseTable) else v for k, v in resolved.items() if v
        }

    def _locate(self, typed: str) -> Path:
        self.files.append(path := locate(typed, self.folder))
        return path

    def _growth(self, table: dict[str, Entry]) -> tuple[Law, dict[str, Entry]]:
        typed = next((value for key, value in table.items() if key.lower() == "law"), None)
        if typed is None:
            raise InputError(f"growth.law: it is missing. {suggest('', LAWS)}")
        letters = re.sub(r"[\W_]", "", str(typed).lower())
        kind = next((law for name, law in LAWS.items() if name.replace("-", "") == letters), None)
        if kind is None:
            raise InputError(f"growth.law: there is no law '{typed}'. {suggest(str(typed), LAWS)}")
        names = [field.name for field in dataclasses.fields(kind)]
        table = schema.spelled(table, ["law", *names, "harvest"], "growth") | {"law": kind.name}
        for name in (name for name in names if name not in table):
            raise InputError(f"growth.{name}: it is missing. The {kind.name} law needs {', '.join(names)}.")
        return kind(**{name: self._coefficient(table[name], f"growth.{name}") for name in names}), table

    def _one_species(self, name: str, entry: dict[str, Entry]) -> dict[str, object]:
        return {
            key: (self._velocity if key == "velocity" else self._coefficient)(value, f"species.{name}.{key}")
            for key, value in entry.items()
        }

    def _velocity(self, value: Entry | None, key: str) -> VelocityLike | None:
        if isinstance(value, list):
            return [self._coefficient(component, key) for component in value]
        return self._optional(value, key)

    def _boundary(self, number: int, entry: dict[str, Entry]) -> dict[str, object]:
        return {
            name: value if name in ("kind", "on") else self._coefficient(value, f"boundary.{number}.{name}")
            for name, value in entry.items()
        }

    def _optional(self, value: Entry | None, key: str) -> CoefficientLike | None:
        return None if value is None else self._coefficient(value, key)

    def _coefficient(self, value: Entry, key: str) -> CoefficientLike:
        if not isinstance(value, dict):
            return value
        if key.count(".") > _MOST_NESTED:
            raise InputError(f"{key}: the regions are nested too deeply.")
        kinds = {name.lower() for name in value}
        if "regions" in kinds:
            table = schema.ByRegion.read(value, key)
            regions: dict[str | int, CoefficientLike] = {
                name: self._coefficient(v, f"{key}.{name}") for name, v in table.regions.items()
            }
            default = self._optional(table.default, f"{key}.default")
            with concerning(key):
                return Regions(regions, default, table.field)
        if "raster" in kinds:
            pixels = schema.ByRaster.read(value, key)
            path = self._locate(pixels.raster)
            with concerning(key):
                raster = Raster(path, **pixels.model_dump(exclude={"raster"}))
            self.files += raster.files
            self.rasters.append(raster)
            return raster
        if "design" in kinds:
            with concerning(key):
                return read_design(self._locate(schema.ByDesign.read(value, key).design))
        schema.spelled(value, ["regions", "raster", "field", "design"], key)
        return Field(schema.ByField.read(value, key).field)


def _species(tables: dict[str, Entry]) -> dict[str, dict[str, Entry]]:
    for name in (name for name, table in tables.items() if not isinstance(table, dict)):
        raise InputError(f"species.{name}: each species has a table of its own, as in [species.u].")
    return {
        name: schema.spelled(table, species_tables.KEYS, f"species.{name}") for name, table in tables.items()
    }


def _entries(given: object) -> list[dict[str, Entry]]:
    """Of the boundary. One may stand in a plain table, and several under their numbers, as in results."""
    if isinstance(given, dict) and all(map(str.isdecimal, given)):
        numbers = [str(number) for number in range(1, len(given) + 1)]
        for key in (key for key in given if key not in numbers):
            raise InputError(f"boundary.{key}: the entries count from 1, and the next would be {len(given)}.")
        given = [given[number] for number in numbers]
    given = [given] if isinstance(given, dict) else given
    if not isinstance(given, list):
        raise InputError("boundary: each entry must be a table, headed [[boundary]].")
    return [schema.spelled(entry, KEYS, f"boundary.{number}") for number, entry in enumerate(given, 1)]


def _values(value: Entry, key: str) -> Entry:
    """Expand a range into its list of numbers, and leave anything else as it is."""
    return schema.Range.read(value, key).values(key) if isinstance(value, dict) else value
