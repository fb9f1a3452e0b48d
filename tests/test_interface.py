"""The public names stay, `help` is enough to use each of them, and their types and examples are true."""

import doctest
import inspect
import os
import pickle
import re
import subprocess
import sys
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAliasType, get_args, get_origin, get_overloads, is_typeddict  # noqa: TID251

import pytest

import ecodiffuse as ed

RELEASED = (
    "sweep evolve read_case load_result TwoPatches read_mesh Interval Rectangle Box Disc Sphere Outline "
    "RasterHabitat patches network read_network Verhulst PearlVerhulst Monod Custom MacArthur Batch Law "
    "Regions Field Raster Case Result Evolution Family InputError SolveError __version__"
)
NAMES = [name for name in ed.__all__ if name != "__version__"]


def methods(thing):
    """The functions behind a class's public methods and properties, including those that it inherits."""
    for name in dir(thing) if inspect.isclass(thing) else ():
        member = inspect.getattr_static(thing, name)
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        elif isinstance(member, classmethod | staticmethod):
            member = member.__func__
        if inspect.isfunction(member) and not name.startswith("_"):
            yield member


def signature(thing):
    try:
        return inspect.signature(thing)
    except ValueError:  # an exception takes whatever its built-in base does
        return inspect.Signature(return_annotation=None)


def arguments(thing):
    every = signature(thing).parameters.values()
    return [p for p in every if p.name not in ("self", "cls") and not p.name.startswith("_")]


def unexplained(thing):
    """The arguments that have no entry such as `name: …` or `first, name: …` in the docstring."""
    entries = re.findall(r"^ +([\w*, ]+?)(?: \(.*\))?:\s", inspect.cleandoc(thing.__doc__ or ""), re.M)
    explained = {name for entry in entries for name in re.findall(r"\w+", entry)}
    return [argument.name for argument in arguments(thing) if argument.name not in explained]


def has_any(annotation, seen=()):
    """Looks inside our aliases, but not inside NumPy's, where Any stands for the shape of an array."""
    if isinstance(annotation, str):
        return bool(re.search(r"\bAny\b", annotation))
    if annotation in seen or getattr(get_origin(annotation) or annotation, "__module__", "").startswith(
        "numpy"
    ):
        return False
    if isinstance(annotation, TypeAliasType):
        try:
            parts = [annotation.__value__]
        except NameError:  # it names an optional library, which is imported only for the type checker
            parts = []
    elif is_typeddict(annotation):
        parts = annotation.__annotations__.values()
    else:
        parts = annotation if isinstance(annotation, list) else get_args(annotation)
    return annotation is Any or any(has_any(part, (*seen, annotation)) for part in parts)


def test_no_released_name_is_lost():
    assert set(RELEASED.split()) <= set(ed.__all__) <= set(dir(ed))


def test_law_keeps_its_first_import_path():
    from ecodiffuse.growth import Law

    assert Law is ed.Law


@pytest.mark.parametrize("name", NAMES)
def test_the_docstring_explains_each_argument_and_has_an_example(name):
    thing = getattr(ed, name)
    assert ">>>" in (thing.__doc__ or "")
    assert not unexplained(thing)


@pytest.mark.parametrize("kind", [ed.Case, ed.Result, ed.Evolution, ed.Family])
def test_the_methods_of_cases_and_results_are_explained(kind):
    for method in methods(kind):
        assert method.__doc__ and not unexplained(method), method.__qualname__


@pytest.mark.parametrize("name", NAMES)
def test_the_signatures_have_real_types(name):
    thing = getattr(ed, name)
    for function in (thing, *methods(thing)):
        for form in (function, *get_overloads(function)):
            types = {argument.name: argument.annotation for argument in arguments(form)}
            if inspect.isfunction(form):
                types["return"] = signature(form).return_annotation
            vague = [key for key, kind in types.items() if kind is inspect.Signature.empty or has_any(kind)]
            assert not vague, form.__qualname__


def test_any_is_found_wherever_it_is_nested():
    type Loose = dict[str, Loose] | list[Any]
    type Exact = dict[str, Exact] | float
    assert has_any(Loose) and has_any(Iterator[Any] | None) and has_any("Mapping[str, Any]")
    assert not has_any(Exact)


def with_examples():
    things = [getattr(ed, name) for name in NAMES]
    every = dict.fromkeys([*things, *(method for thing in things for method in methods(thing))])
    return [thing for thing in every if ">>>" in (thing.__doc__ or "")]


@pytest.mark.slow
@pytest.mark.parametrize("thing", with_examples(), ids=lambda thing: thing.__qualname__)
def test_the_example_runs_as_it_is_written(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {}, thing.__qualname__, None, 0)
    said = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=said.append).failed, "".join(said)


def test_results_can_be_pickled():
    growth, listed = ed.PearlVerhulst(r="p", K=[1, 2]), {"p": [1, 2]}
    for family in (
        ed.sweep(ed.patches(2), growth, 1, parameters=listed),
        ed.evolve(ed.patches(2), growth, 1, end=1, parameters=listed),
    ):
        copy = pickle.loads(pickle.dumps(family))
        assert (type(copy), type(copy.members[1])) == (ed.Family, type(family.members[1]))
        assert copy.to_pandas().equals(family.to_pandas())
        assert list(copy.members[1].field(1)) == list(family.members[1].field(1))


def test_importing_the_package_loads_no_heavy_library():
    heavy = {"dolfinx", "mpi4py", "petsc4py", "matplotlib", "pandas", "pyvista", "jinja2"}
    script = "import sys, ecodiffuse; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=100, check=True
    )
    assert not heavy & set(done.stdout.split())


PROGRAM = """
from typing import assert_type

import numpy as np

import ecodiffuse as ed

type Sweeps = ed.Family[ed.Result]
type Courses = ed.Family[ed.Evolution]

ring, line, law = ed.patches(3), ed.Interval(1, 9), ed.Verhulst(r="p", alpha=1)
assert_type(ed.sweep(ring, law, 1), ed.Result)
assert_type(ed.sweep(line, law, np.geomspace(1, 9), parameters={"p": 1}, mobility="x", degree=2), ed.Result)
assert_type(ed.sweep(ring, law, [0, 0.5], parameters={"p": [1, 2]}), Sweeps)
assert_type(ed.sweep(ring, law, 1, parameters={"p": np.linspace(1, 2)}).members[0], ed.Result)
assert_type(ed.sweep(ring, law, 1, parameters={"p": [1, 2], "q": 3}), ed.Result | Sweeps)
assert_type(ed.evolve(line, law, 1, end=1, initial=lambda x: x[0]), ed.Evolution)
assert_type(ed.evolve(ring, law, 1, end=1, parameters={"p": [1, 2]}), Courses)
assert_type(ed.read_case("case.toml", {"accuracy.degree": 2}).sweep(), ed.Result | Sweeps)
assert_type(ed.read_case("case.toml").evolve(), ed.Evolution | Courses)
Tables = ed.Family[ed.Invasion]
assert_type(ed.invade(ed.patches(2), ed.Verhulst(1, 1), 1), ed.Invasion)
assert_type(found := ed.optimize(ring, law, 1, vary="r", between=[0, "p"]), ed.Optimization)
assert_type(ed.sweep(ring, ed.Verhulst(found.design(1), 1), 1, sensitivity="r"), ed.Result)
Single = ed.Result | ed.Evolution | ed.Invasion | ed.Optimization
assert_type(ed.load_result("results"), Single | Sweeps | Courses | Tables | ed.Family[ed.Optimization])

# Each of these is a mistake. If mypy missed one, it would report that the comment is unused.
ed.sweep("island.msh", law, 1)  # type: ignore[call-overload]
ed.sweep(ring, law, 1, degre=2)  # type: ignore[call-overload]
ed.evolve(ring, law, 1)  # type: ignore[call-overload]
ed.sweep(ring, law, 1).members  # type: ignore[attr-defined]
"""


@pytest.mark.slow
def test_mypy_knows_what_each_call_returns(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    flags = ["--follow-imports=silent", "--ignore-missing-imports", "--warn-unused-ignores"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, "program.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(Path(ed.__file__).parents[1])},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("study", [ed.sweep, ed.evolve])
def test_each_overload_takes_every_argument(study):
    for form in get_overloads(study):
        *named, options = arguments(form)
        (keywords,) = get_args(options.annotation)
        assert {p.name for p in named} | set(keywords.__annotations__) == {p.name for p in arguments(study)}
