"""What was read, without solving."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from ecodiffuse import machine
from ecodiffuse.api.problem import Problem
from ecodiffuse.arrays import Floats
from ecodiffuse.cli.printing import paragraph
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.habitat.exterior import exterior_measures
from ecodiffuse.habitat.files import read_mesh
from ecodiffuse.habitat.files.vectors import vector_components
from ecodiffuse.habitat.mesh import MEASURE, Mesh, MeshSource
from ecodiffuse.habitat.quality import survey
from ecodiffuse.results import wording
from ecodiffuse.studies.invade import Challenge
from ecodiffuse.studies.plan import Plan


def inspect_mesh(path: Path) -> None:
    if not machine.rank():
        _show(*_survey(read_mesh(path)))


def inspect_case(problem: Problem, challenge: Challenge | None = None, plan: Plan | None = None) -> None:
    facts: dict[str, str] = {}
    cautions: tuple[str, ...] = ()
    member = problem.members[0]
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
        facts |= {"species": _species(discrete)} if reaction.listed else {"growth": problem.law.name}
        if member:
            first = wording.label(member)
            facts["family"] = f"{len(problem.members):,} members; below is the one with {first}"
        if discrete.equation.in_time:
            facts["time"] = "the model changes with t; below are the values at t = 0"
        K = reaction.capacity if reaction.listed else problem.law.capacity(reaction.values)
        points, names = space.components.of_points, [*discrete.given.named, "K"]
        for name in (
            name
            for name in dict.fromkeys(names)
            if "#" not in name and "velocity." not in name and not name.startswith("boundary.")
        ):
            values = reaction.values.get(name, K)
            least, most = points.min(values).min(), points.max(values).max()
            label = f"initial.{name}" if name in reaction.names else name.removeprefix("growth.")
            facts[label] = f"{least:.6g}" if least == most else f"{least:.6g} to {most:.6g}"
        for number, part in enumerate(discrete.boundaries, 1):
            facts[f"boundary.{number}"] = f"{part.kind}, on {part.label}; its measure is {part.measure:.6g}"
        facts["capacity"] = f"{space.integral(reaction.capacity)[0]:.8g}"
    facts["D"] = _rates(problem.rates)
    if challenge:
        facts |= {"invader D": _rates(challenge.D), "competition": f"{challenge.competition:g}"}
    if plan:
        facts["optimize"] = _plan(plan)
    _show(facts, ())


def _plan(plan: Plan) -> str:
    budget = "no budget" if plan.mean is None else f"a mean of {plan.mean:g}"
    starts = f"up to {plan.starts:,} starts" if plan.starts > 1 else "one start"
    return f"{plan.vary}, with {budget}, for the greatest {plan.goal.replace('_', ' ')}; {starts}"


def _rates(D: Floats) -> str:
    return f"{len(D):,} values from {D[0]:g} to {D[-1]:g}" if len(D) > 1 else f"{D[0]:g}"


def _species(discrete: DiscreteProblem) -> str:
    """A line for each species of a community, with its rate of dispersal."""
    reaction = discrete.equation.reaction
    speeds = dict(zip(reaction.names, discrete.equation.speeds, strict=True))
    words = {0: "does not disperse", 1: "disperses at D"}
    lines = [
        f"{name} {words.get(speeds[name], f'disperses at {speeds[name]:g} D')}" for name in reaction.listed
    ]
    return "\n".join([f"{lines[0]}; K and capacity are those of {reaction.listed[0]}", *lines[1:]])


def _survey(source: MeshSource) -> tuple[dict[str, str], tuple[str, ...]]:
    mesh = source.share(0, 1)
    assert mesh
    axes = mesh.points.shape[1]
    point_data, cell_data = (_with_magnitudes(data, axes) for data in (mesh.point_data, mesh.cell_data))
    found = survey(replace(mesh, refine=0, point_data=point_data, cell_data=cell_data))
    facts = list(found.facts().items())
    after_regions = [label for label, _ in facts].index("regions") + 1
    facts.insert(after_regions, ("boundaries", _boundaries(mesh)))
    return dict(facts), found.warnings


def _with_magnitudes(data: Mapping[str, Floats], axes: int) -> dict[str, Floats]:
    """The data with each vector's magnitude in place of its components."""
    shown = dict(data)
    for name, keys in vector_components(data, axes).items():
        shown[f"{name} (vector), magnitude"] = np.linalg.norm([shown.pop(key) for key in keys], axis=0)
    return shown


def _boundaries(mesh: Mesh) -> str:
    if not mesh.boundaries:
        return "none"
    lines = []
    for group, sizes in zip(mesh.boundaries, exterior_measures(mesh), strict=True):
        number = f" ({group.number})" if group.name and group.number is not None else ""
        size = f"{len(sizes):,} {'end' if mesh.dimension == 1 else 'facet'}{'s' * (len(sizes) != 1)}"
        if not len(sizes):
            size = "no exterior facets"
        elif mesh.dimension > 1:
            size = f"{MEASURE[mesh.dimension - 1]} {sizes.sum():.6g}, {size}"
        lines.append(f"{group.label}{number}: {size}")
    return "\n".join(lines)


def _show(facts: Mapping[str, str], cautions: tuple[str, ...]) -> None:
    for label, text in facts.items():
        print(f"{label:15} {text}".replace("\n", "\n" + " " * 16))
    for caution in cautions:
        paragraph(f"Warning: {caution}")
