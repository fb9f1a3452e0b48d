"""summary.json and theorems.json, to and from results."""

import dataclasses
import json
from collections.abc import Mapping
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from ecodiffuse.errors import InputError
from ecodiffuse.results.fields import StoredFields
from ecodiffuse.results.result import Evolution, Family, Member, Origin, Result, Shown
from ecodiffuse.results.tables import TABLE, columns_of, read_table
from ecodiffuse.studies.findings import Curve, History, Peak, Trial

FORMAT = 1
SUMMARY, THEOREMS = "summary.json", "theorems.json"
_KINDS: dict[str, type[Member]] = {"sweep": Result, "evolve": Evolution}
_KEYS = {
    study: [
        f.name for f in dataclasses.fields(data) if f.name == "capacity" or f.name not in _KINDS[study]._names
    ]
    for study, data in {"sweep": Curve, "evolve": History}.items()
}


def collection_name(member: int | None) -> str:
    return "fields.pvd" if member is None else f"fields-{member + 1}.pvd"


def heading(origin: Origin, study: str, parameters: Mapping[str, Any], *, finished: bool) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "study": study,
        "finished": finished,
        "name": origin.name,
        "fingerprint": origin.fingerprint,
        "case": origin.case,
        "versions": origin.versions,
        **({"parameters": parameters} if parameters else {}),
    }


def summarise(result: Shown) -> dict[str, Any]:
    def entry(member: Member, index: int | None) -> dict[str, Any]:
        values = {key: getattr(member, key) for key in _KEYS[member._study]}
        values |= {"peaks": [peak._asdict() for peak in values["peaks"]]} if "peaks" in values else {}
        values = {k: None if isinstance(v, float) and not isfinite(v) else v for k, v in values.items()}
        return values | {"fields": collection_name(index) if member._fields else None}

    first = result._members[0]
    if not isinstance(result, Family):
        return (
            heading(result._origin, first._study, {}, finished=True)
            | {"finding": str(result)}
            | entry(first, None)
        )
    members = [{"parameters": m.parameters} | entry(m, k) for k, m in enumerate(result.members)]
    head = heading(result._origin, first._study, result.parameters, finished=True)
    return head | {"finding": str(result), "unknowns": members[0]["unknowns"], "members": members}


def list_trials(result: Shown) -> dict[str, Any] | None:
    trials = [
        ({"parameters": member.parameters} if member.parameters else {}) | dataclasses.asdict(trial)
        for member in result._members
        for trial in getattr(member, "theorems", ())
    ]
    return {"format": FORMAT, "theorems": trials} if trials else None


def read_summary(directory: Path) -> dict[str, Any] | None:
    """None unless it is one of ours."""
    try:
        summary = json.loads((directory / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return None
    return (
        summary
        if isinstance(summary, dict) and {"format", "study", "fingerprint"} <= summary.keys()
        else None
    )


def read_result(directory: Path) -> Shown:
    if (summary := read_summary(directory)) is None:
        raise InputError(
            f"{directory}: there is no {SUMMARY} of ecodiffuse here. Name a directory of results."
        )
    if summary["format"] != FORMAT:
        raise InputError(
            f"{directory}: these results have format {summary['format']}. Upgrade ecodiffuse to open them."
        )
    try:
        return _read(directory.absolute(), summary)
    except FileNotFoundError as error:
        cause = (
            "is missing"
            if summary["finished"]
            else "has not been written: the run ended before its first row"
        )
        raise InputError(f"{directory}: {Path(error.filename).name} {cause}.") from None
    except (ValueError, LookupError, TypeError, SyntaxError) as error:
        raise InputError(
            f"{directory}: the results have been edited or damaged ({error}). Run the case again."
        ) from None


def _read(directory: Path, summary: dict[str, Any]) -> Shown:
    study, names = summary["study"], list(summary.get("parameters", ()))
    origin = Origin(summary["case"], summary["versions"], summary["name"], summary["fingerprint"])
    trials = (
        json.loads((directory / THEOREMS).read_bytes())["theorems"] if (directory / THEOREMS).exists() else []
    )
    members = []
    for k, (values, rows) in enumerate(read_table(directory / TABLE[study], names).items()):
        parameters = dict(zip(names, values, strict=True))
        data: dict[str, Any] = {
            name: tuple(column) if name == "verdict" else None if None in column else np.array(column)
            for name, column in columns_of(rows).items()
        }
        if summary["finished"]:
            entry = summary["members"][k] if names else summary
            data |= {
                key: tuple(entry[key]) if isinstance(entry[key], list) else entry[key] for key in _KEYS[study]
            }
        else:
            data |= {
                "measure": np.nan,
                "unknowns": 0,
                "degree": None,
                "capacity": rows[-1].get("capacity", np.nan),
            }
            data |= {"notes": ("The run is unfinished. Continue it with --resume.",)}
            data.setdefault("D", np.nan)
        if study == "sweep":
            data["peaks"] = tuple(Peak(**peak) for peak in data.get("peaks", ()))
            own = (trial for trial in trials if trial.get("parameters", {}) == parameters)
            data["theorems"] = tuple(Trial(**{k: v for k, v in t.items() if k != "parameters"}) for t in own)
        data["capacity"] = np.inf if data["capacity"] is None else data["capacity"]
        collection = directory / collection_name(k if names else None)
        fields = StoredFields(collection) if collection.exists() else None
        members.append(_KINDS[study](**data, parameters=parameters, _fields=fields, _origin=origin))
    return Family(tuple(members), origin) if names else members[0]
