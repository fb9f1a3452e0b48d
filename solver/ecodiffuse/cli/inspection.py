"""What was read, without solving."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ecodiffuse import machine
from ecodiffuse.api.problem import Problem
from ecodiffuse.cli.printing import paragraph
from ecodiffuse.habitat.files import read_mesh
from ecodiffuse.habitat.quality import survey
from ecodiffuse.results import wording


def inspect_mesh(path: Path) -> None:
    if not machine.rank():
        _show(*_survey(read_mesh(path).share(0, 1)))


def inspect_case(problem: Problem) -> None:
    facts: dict[str, str] = {}
    cautions: tuple[str, ...] = ()
    if not problem.on_patches:
        with problem.comm.shared_errors():
            if problem.comm.rank == 0:
                facts, cautions = _survey(problem.habitat.share(0, 1))
    _show(facts, cautions)
    member, D = problem.members[0], problem.rates
    with problem.space(member) as space:
        facts = {"unknowns": f"{space.unknowns:,}"}
        if network := getattr(space, "network", None):
            facts = {"patches": f"{len(network):,}", "pieces": f"{space.pieces.count:,}"}
            facts["links"] = (
                f"{len(network.rates) // 2:,}" if space.symmetric else f"{len(network.rates):,}, directed"
            )
            facts |= {"columns": ", ".join(network.columns)} if network.columns else {}
        facts["growth"] = problem.growth.name
        if member:
            first = wording.label(member)
            facts["family"] = f"{len(problem.members):,} members; below is the one with {first}"
        K = problem.growth.capacity(space.values)
        for name in (name for name in dict.fromkeys([*space.model.coefficients, "K"]) if name.isidentifier()):
            values = space.values.get(name, K)
            least, most = space.sample_pieces.min(values).min(), space.sample_pieces.max(values).max()
            facts[name] = f"{least:.6g}" if least == most else f"{least:.6g} to {most:.6g}"
        facts["capacity"] = f"{space.integral(np.maximum(K, 0))[0]:.8g}"
    facts["D"] = f"{len(D):,} values from {D[0]:g} to {D[-1]:g}" if len(D) > 1 else f"{D[0]:g}"
    _show(facts, ())


def _survey(mesh: Any) -> tuple[dict[str, str], tuple[str, ...]]:
    found = survey(replace(mesh, refine=0))
    return found.facts(), found.warnings


def _show(facts: Mapping[str, str], cautions: tuple[str, ...]) -> None:
    for label, text in facts.items():
        print(f"{label:15} {text}".replace("\n", "\n" + " " * 16))
    for caution in cautions:
        paragraph(f"Warning: {caution}")
