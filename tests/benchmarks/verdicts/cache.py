"""Gives any habitat its reference, and keeps that on disk."""

import hashlib
import json

import open_references
import references

from model import OpenHabitat


def reference(habitat, cache=None):
    """The habitat's reference. In the directory `cache` it is kept under a hash of the habitat."""
    method = open_references if isinstance(habitat, OpenHabitat) else references
    if cache is None:
        return method.compute(habitat)
    file = cache / f"{hashlib.sha256(repr(habitat).encode()).hexdigest()[:16]}.json"
    if not file.exists():
        cache.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(method.compute(habitat)._asdict()))
    return method.Reference(**json.loads(file.read_text()))
