"""From the tables of a case file to a Problem."""

import dataclasses
import re
from pathlib import Path
from typing import Any

from ecodiffuse.api.problem import Problem
from ecodiffuse.case import schema
from ecodiffuse.case.habitats import read_habitat
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat.coefficients import Field, Regions
from ecodiffuse.habitat.landscape import Raster
from ecodiffuse.model.growth import LAWS, Law
from ecodiffuse.studies.evolve import Schedule
from ecodiffuse.studies.sweep import Accuracy
from ecodiffuse.text import locate

TABLES = ("parameters", "habitat", "growth", "dispersal", "accuracy", "initial", "time", "output")
_HOMES = {
    key: table.__name__.lower()
    for table in (schema.Dispersal, schema.Time, schema.Output, schema.Accuracy)
    for key in table.model_fields
}
_MOST_NESTED = 10


class Reading:
    """`resolved` is the case with its defaults filled in, and `files` are all that it reads."""

    def __init__(self, document: dict[str, Any], folder: Path) -> None:
        self.folder, self.files, self.rasters = folder, list[Path](), list[Path]()
        for key, table in ((key, _HOMES[key]) for key in document if key in _HOMES):
            raise InputError(f"{key}: it belongs in the table [{table}], as {table}.{key}.")
        tables = schema.spelled(document, TABLES, "")
        for name in (name for name in ("habitat", "growth", "dispersal") if name not in tables):
            raise InputError(
                f"{name}: the case has no [{name}] table. `ecodiffuse examples` lists whole cases."
            )
        for name in (name for name, table in tables.items() if not isinstance(table, dict)):
            raise InputError(f"{name}: it must be a table, headed [{name}].")
        place = read_habitat(tables["habitat"])
        law, growth = self._growth(tables["growth"])
        dispersal = schema.Dispersal.read(tables["dispersal"], "dispersal")
        accuracy = schema.Accuracy.read(tables.get("accuracy", {}), "accuracy")
        initial = schema.spelled(tables.get("initial", {}), law.species, "initial")
        time = schema.Time.read(tables["time"], "time") if "time" in tables else None
        self.output = schema.Output.read(tables.get("output", {}), "output")
        self.schedule = Schedule(**time.resolved()) if time else None
        parameters = {
            name: _values(value, f"parameters.{name}") for name, value in tables.get("parameters", {}).items()
        }

        habitat = place.build(self._locate, parameters)
        self.files += getattr(habitat, "files", ())
        self.rasters[:0] = [habitat.path] if hasattr(place, "raster") else []
        self.problem = Problem(
            habitat,
            law,
            _values(dispersal.D, "dispersal.D"),
            self._coefficient(dispersal.preference, "dispersal.preference"),
            self._coefficient(dispersal.mobility, "dispersal.mobility"),
            dispersal.resource_ratio,
            {name: self._coefficient(value, f"initial.{name}") for name, value in initial.items()},
            parameters,
            Accuracy(**accuracy.resolved()),
        )
        resolved = {
            "parameters": tables.get("parameters"),
            "habitat": place,
            "growth": growth,
            "dispersal": dispersal,
        }
        resolved |= {"accuracy": accuracy, "initial": initial, "time": time, "output": self.output}
        self.resolved = {
            k: v.resolved() if isinstance(v, schema.Table) else v for k, v in resolved.items() if v
        }

    def _locate(self, typed: str) -> Path:
        self.files.append(path := locate(typed, self.folder))
        return path

    def _growth(self, table: dict[str, Any]) -> tuple[Law, dict[str, Any]]:
        typed = next((value for key, value in table.items() if key.lower() == "law"), None)
        if typed is None:
            raise InputError(f"growth.law: it is missing. {suggest('', LAWS)}")
        letters = re.sub(r"[\W_]", "", str(typed).lower())
        kind = next((law for name, law in LAWS.items() if name.replace("-", "") == letters), None)
        if kind is None:
            raise InputError(f"growth.law: there is no law '{typed}'. {suggest(str(typed), LAWS)}")
        names = [field.name for field in dataclasses.fields(kind)]
        table = schema.spelled(table, ["law", *names], "growth") | {"law": kind.name}
        for name in (name for name in names if name not in table):
            raise InputError(f"growth.{name}: it is missing. The {kind.name} law needs {', '.join(names)}.")
        return kind(**{name: self._coefficient(table[name], f"growth.{name}") for name in names}), table

    def _coefficient(self, value: Any, key: str) -> Any:
        if not isinstance(value, dict):
            return value
        if key.count(".") > _MOST_NESTED:
            raise InputError(f"{key}: the regions are nested too deeply.")
        kinds = {name.lower() for name in value}
        if "regions" in kinds:
            table = schema.ByRegion.read(value, key)
            regions = {name: self._coefficient(v, f"{key}.{name}") for name, v in table.regions.items()}
            default = self._coefficient(table.default, f"{key}.default")
            with concerning(key):
                return Regions(regions, default, table.field)  # type: ignore[arg-type]
        if "raster" in kinds:
            pixels = schema.ByRaster.read(value, key)
            raster = Raster(self._locate(pixels.raster), pixels.band, pixels.classes, pixels.default)
            self.files += raster.files
            self.rasters.append(Path(raster.path))
            return raster
        schema.spelled(value, ["regions", "raster", "field"], key)
        return Field(schema.ByField.read(value, key).field)


def _values(value: Any, key: str) -> Any:
    return schema.Range.read(value, key).values(key) if isinstance(value, dict) else value
