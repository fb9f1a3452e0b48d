"""A resolved case as TOML, laid out as a person would write it."""

import json
import re
from collections.abc import Mapping


def as_toml(case: Mapping[str, Mapping[str, object]]) -> str:
    tables: dict[str, list[str]] = {}
    for name, table in case.items():
        if name == "species":
            tables |= {
                f"{name}.{_key(key)}": _entries(own) for key, own in table.items() if isinstance(own, Mapping)
            }
        else:
            tables[name] = _entries(table or {})
    return "\n\n".join("\n".join([f"[{name}]", *lines]) for name, lines in tables.items() if lines) + "\n"


def design_entry(name: str, path: str) -> str:
    """The line of a case that reads a coefficient from a saved design."""
    return _entries({name: {"design": path}})[0]


def _entries(table: Mapping[str, object]) -> list[str]:
    return [f"{_key(str(key))} = {_value(value)}" for key, value in table.items() if value is not None]


def _key(key: str) -> str:
    return key if re.fullmatch("[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: object) -> str:
    match value:
        case Mapping():
            return f"{{ {', '.join(_entries(value))} }}"
        case list() | tuple():
            return f"[{', '.join(map(_value, value))}]"
        case float():
            return repr(float(value))
    # JSON's strings, integers and booleans are valid TOML, except that TOML needs DEL escaped.
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
