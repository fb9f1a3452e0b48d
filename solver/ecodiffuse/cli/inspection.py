"""What was read, without solving."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

from ecodiffuse import machine
from ecodiffuse.api.problem import Problem
from ecodiffuse.cli.printing import paragraph
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.habitat.files import read_mesh
from ecodiffuse.habitat.mesh import MeshSource
from ecodiffuse.habitat.quality import survey
from ecodiffuse.results import wording


def inspect_mesh(path: Path) -> None:
    if not machine.rank():
        _show(*_survey(read_mesh(path)))


def inspect_case(problem: Problem) -> None:
    facts: dict[str, str] = {}
    cautions: tuple[str, ...] = ()
    member, D = problem.members[0], problem.rates
    if not (problem.on_patches or problem.on_lattice):
        source = problem.mesh_source(problem.model(member))
        with problem.comm.shared_errors():
            if problem.comm.rank == 0:
                facts, cautions = _survey(cast(MeshSource, source))
    _show(facts, cautions)
    with problem.discretised(member) as discrete:
        space, reaction = discrete.equation.space, discrete.equation.reaction
        facts = {"unknowns": f"{space.unknowns:,}"}
        if problem.on_lattice:
            facts = {"lattice": f"{space.unknowns:,} pixels", "pieces": f"{space.components.count:,}"}
            facts["area"] = f"{space.comm.sum(space.weights.sum()):.8g}"
        if network := getattr(discrete, "network", None):
            facts = {"patches": f"{len(network):,}", "pieces": f"{space.components.count:,}"}
            facts["links"] = (
                f"{len(network.rates) // 2:,}"
                if discrete.equation.dispersal.symmetric
                else f"{len(network.rates):,}, directed"
            )
            facts |= {"columns": ", ".join(network.columns)} if network.columns else {}
        facts["growth"] = problem.growth.name
        if member:
            first = wording.label(member)
            facts["family"] = f"{len(problem.members):,} members; below is the one with {first}"
        K = problem.growth.capacity(reaction.values)
        points, names = space.components.of_points, [*Coefficients(problem.model(member)).named, "K"]
        for name in filter(str.isidentifier, dict.fromkeys(names)):
            values = reaction.values.get(name, K)
            least, most = points.min(values).min(), points.max(values).max()
            facts[name] = f"{least:.6g}" if least == most else f"{least:.6g} to {most:.6g}"
        facts["capacity"] = f"{space.integral(reaction.capacity)[0]:.8g}"
    facts["D"] = f"{len(D):,} values from {D[0]:g} to {D[-1]:g}" if len(D) > 1 else f"{D[0]:g}"
    _show(facts, ())


def _survey(source: MeshSource) -> tuple[dict[str, str], tuple[str, ...]]:
    mesh = source.share(0, 1)
    assert mesh
    found = survey(replace(mesh, refine=0))
    return found.facts(), found.warnings


def _show(facts: Mapping[str, str], cautions: tuple[str, ...]) -> None:
    for label, text in facts.items():
        print(f"{label:15} {text}".replace("\n", "\n" + " " * 16))
    for caution in cautions:
        paragraph(f"Warning: {caution}")
