"""Scripts and jobs on several ranks neither hang nor lose results."""

import json
import signal
import subprocess
import sys
import textwrap

import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.results import locking
from running import HILL, command, environment, launcher, run, write_case

pytestmark = pytest.mark.slow

PREAMBLE = """
import numpy as np, pytest
from mpi4py import MPI
from pytest import approx
import ecodiffuse as ed
world, rank = MPI.COMM_WORLD, MPI.COMM_WORLD.rank
square, law = ed.Rectangle(1, 6), ed.PearlVerhulst("K**0.5", "1 + x")
"""
PATCHES = {"habitat": {"patches": 3}, "growth": {"law": "logistic", "K": "i", "r": "K**p"}}
FAMILIES = {
    "patches": PATCHES | {"parameters": {"p": [0, 0.5, 1, 2, 3]}},
    "side by side": PATCHES | {"parameters": {"p": {"from": 0.1, "to": 2, "count": 1100}}},
    "meshes": {"growth": HILL | {"r": "K**p"}, "parameters": {"p": [0, 1, 2]}},
}


def script(folder, body, ranks=2):
    (folder / "script.py").write_text(PREAMBLE + textwrap.dedent(body))
    arguments = [*launcher(ranks), sys.executable, "-m", "mpi4py", "script.py"]
    done = subprocess.run(
        arguments, cwd=folder, env=environment(), capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_an_exception_or_another_input_on_one_rank_is_raised_on_all(tmp_path):
    script(
        tmp_path,
        """
        class Unsendable(Exception):
            def __init__(self, a, b):
                super().__init__("in the east")

        def failing(error):
            def K(x):
                if rank == 1:
                    raise error
                return 1 + x[0]
            return ed.Verhulst(K, 1)

        with pytest.raises(KeyError, match="soil"):
            ed.sweep(square, failing(KeyError("soil")), 1)
        with pytest.raises(Unsendable if rank else RuntimeError, match="in the east"):
            ed.evolve(square, failing(Unsendable(1, 2)), 1, end=1)
        for name, arguments, options in [
            ("D", (square, law, 1 + rank), {}),
            ("habitat", (ed.Rectangle(1, 6 + rank), law, 1), {}),
            ("growth", (square, ed.Verhulst(np.full(72, 1.0 + rank), 1), 1), {}),
            ("growth.r", (square, ed.Verhulst(lambda x: 1 + rank + x[0], 1), 1), {}),
            ("accuracy", (square, law, 1), {"degree": 1 + rank}),
            ("dispersal.D", (square, law, -rank), {}),
            ("growth", (ed.patches(2), ed.Verhulst(1 + rank, 1), 1), {"comm": world}),
        ]:
            with pytest.raises(ed.InputError, match=f"^{name}: "):
                ed.sweep(*arguments, **options)
        assert ed.sweep(ed.patches(2), ed.Verhulst(1 + rank, 1), 1).total == approx([2 + 2 * rank])
        """,
    )


def test_studies_run_side_by_side_on_communicators_of_their_own(tmp_path):
    script(
        tmp_path,
        """
        group = world.Split(rank // 2)
        D = 0.1 + rank // 2
        shared, alone = (ed.sweep(square, law, D, comm=comm) for comm in (group, MPI.COMM_SELF))
        assert shared.total == approx(alone.total, rel=1e-10)
        assert shared.evaluate(D, [[0.1 * rank, 0.9]]) == approx(alone.evaluate(D, [[0.1 * rank, 0.9]]))
        shared.save(f"group-{rank // 2}", report=False)
        alone.save(f"rank-{rank}", report=False)
        family = ed.sweep(ed.patches(2), ed.Verhulst("p", 1), 1, parameters={"p": [1, 2, 3, 4]}, comm=world)
        assert [member.field(1)[0] for member in family.members] == approx([1, 2, 3, 4])
        """,
        ranks=3,
    )
    assert [ed.load_result(tmp_path / name).D[0] for name in ("group-1", "rank-1", "rank-2")] == [
        1.1,
        0.1,
        1.1,
    ]


def test_a_distributed_mesh_is_used_where_it_lies_and_refinement_evens_the_load(tmp_path):
    script(
        tmp_path,
        """
        import dolfinx, ufl

        def totals(comm, **options):
            mesh = dolfinx.mesh.create_unit_square(comm, 10, 10)
            K = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
            K.interpolate(lambda x: 1 + x[0] * x[1])
            corner = dolfinx.mesh.locate_entities(mesh, 2, lambda x: np.maximum(x[0], x[1]) < 0.11)
            r = ed.Regions({3: 90}, default=1, tags=dolfinx.mesh.meshtags(mesh, 2, corner, 3))
            result = ed.sweep(mesh, ed.PearlVerhulst(r, K), 0.01, degree=2, **options)
            u = result.to_dolfinx(0.01)
            integral = comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(u * ufl.dx)))
            assert integral == approx(result.total[0], rel=1e-10)
            cells = u.function_space.mesh.topology.index_map(2)
            assert (u.function_space.mesh is mesh) == ("tolerance" not in options)
            assert cells.size_local <= 1.1 * cells.size_global / comm.size
            return result.total

        for options in ({}, {"mobility": "abs(x - 0.5) > 0.1"}, {"tolerance": 1e-7, "preference": 1}):
            assert totals(world, **options) == approx(totals(MPI.COMM_SELF, **options), rel=2e-7)
        with pytest.raises(ed.InputError, match="brings its own communicator"):
            ed.sweep(dolfinx.mesh.create_unit_square(world, 2, 2), law, 1, comm=MPI.COMM_SELF)
        """,
    )


def test_a_thousand_studies_leak_no_communicator_or_object(tmp_path):
    """MPICH has 2,048 communicators, and a mesh takes several."""
    script(
        tmp_path,
        """
        import gc, re
        from petsc4py import PETSc

        def spare_communicators():
            made = []
            with pytest.raises(MPI.Exception):
                while len(made) < 100_000:
                    made.append(MPI.COMM_SELF.Dup())
            for comm in made:
                comm.Free()
            return len(made)

        def study(k):
            comm = world.Split(0) if k % 2 else MPI.COMM_SELF
            sinks = ed.Verhulst("x - 0.6", 1)
            result = ed.sweep(ed.Interval(1, 2), sinks, 1e-3, estimate=k % 250 == 0, comm=comm)
            if k % 50 == 0:
                result.evaluate(1e-3, [0.5])
                ed.evolve(ed.Interval(1, 2), law, 1, end=0.01, outputs=2, comm=comm)
            if k % 2:
                comm.Free()
            return result

        PETSc.Log.begin()
        study(0)
        gc.collect()
        before, kept = spare_communicators(), [study(k) for k in range(1000)]
        gc.collect()
        PETSc.garbage_cleanup(MPI.COMM_SELF)
        assert spare_communicators() >= before - 2
        PETSc.Log.view(PETSc.Viewer().createASCII("log.txt"))
        kinds = "Matrix|Vector|Krylov Solver|Preconditioner|Index Set|TS|EPS Solver"
        counts = re.findall(f"(?m)^ *(?:{kinds}) +([0-9]+) +([0-9]+)", open("log.txt").read())
        assert len(counts) >= 6 and all(int(made) - int(freed) < 5 for made, freed in counts), counts
        """,
        ranks=1,
    )


def files(directory):
    found = {
        path.relative_to(directory): path.read_bytes() for path in directory.rglob("*") if path.is_file()
    }
    summary = next(path for path in found if path.name == "summary.json")
    return found | {summary: json.loads(found[summary]) | {"versions": None}}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_that_is_shared_out_has_the_same_files(tmp_path, name):
    case = write_case(tmp_path, **FAMILIES[name])
    for ranks in (1, 2):
        run("sweep", case, "-o", tmp_path / str(ranks), ranks=ranks)
    assert files(tmp_path / "1") == files(tmp_path / "2")


def test_a_shared_family_that_failed_keeps_every_row_and_resumes_on_one_rank(tmp_path):
    case = write_case(tmp_path, **FAMILIES["patches"])
    run("sweep", case, "-o", tmp_path / "whole")
    script(
        tmp_path,
        """
        from ecodiffuse.api.run import StudyRunner

        def member(self, parameters, keeper, solve=StudyRunner._member):
            assert rank == [0, 0.5, 1, 2, 3].index(parameters["p"]) % 2
            if parameters["p"] == 1:
                world.recv()  # until the other rank has begun its second member
                raise ed.SolveError("stopped")
            if parameters["p"] == 2:
                world.send(None, 0)
            return solve(self, parameters, keeper)

        StudyRunner._member = member
        with pytest.raises(ed.SolveError, match="stopped"):
            ed.read_case("case.toml").sweep("out", comm=world)
        """,
    )
    stopped, whole = ed.load_result(tmp_path / "out"), ed.load_result(tmp_path / "whole")
    assert stopped.parameters == {"p": [0, 0.5, 2]}
    assert stopped.members[2].field(1) == approx(whole.members[3].field(1))
    written = (tmp_path / "out/fields-4/0001.vtu").stat().st_mtime_ns
    run("sweep", case, "-o", tmp_path / "out", "--resume")
    assert (tmp_path / "out/fields-4/0001.vtu").stat().st_mtime_ns == written
    assert files(tmp_path / "out").keys() == files(tmp_path / "whole").keys()
    assert (tmp_path / "out/sweep.csv").read_text() == (tmp_path / "whole/sweep.csv").read_text()


def test_of_two_jobs_on_one_new_directory_the_second_is_refused(tmp_path):
    slow = write_case(tmp_path, "slow", habitat={"shape": "rectangle", "cells": 20})
    quick = write_case(tmp_path, "quick", habitat={"patches": 2}, growth={"law": "logistic", "K": 1, "r": 1})
    arguments = command("sweep", slow, "-o", tmp_path / "new/out")
    with subprocess.Popen(arguments, env=environment(), stdout=subprocess.PIPE, text=True) as first:
        assert "preparing the habitat" in first.stdout.readline()
        first.send_signal(signal.SIGSTOP)  # before its first row
        try:
            assert "another run" in run("sweep", quick, "-o", tmp_path / "new/out", status=2).stderr
        finally:
            first.send_signal(signal.SIGCONT)
        first.communicate(timeout=300)
    assert first.returncode == 0 and ed.load_result(tmp_path / "new/out").measure == approx(1)


def test_without_locks_the_slower_job_still_leaves_the_quicker_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(locking.DirectoryLock, "acquire", lambda _: None)
    quick, slow = ed.sweep(ed.patches(2), ed.Verhulst(3, 1), 1), ed.read_case(write_case(tmp_path))
    monkeypatch.setattr(slow._progress, "say", lambda _: quick.save(tmp_path / "out", report=False))
    with pytest.raises(ed.InputError, match="another run"):
        slow.sweep(tmp_path / "out")
    assert ed.load_result(tmp_path / "out").total == approx([6])
