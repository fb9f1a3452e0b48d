"""Ranks and memory, from the variables that Slurm 22.05 and MPICH were seen to set. See also .ci/slurm."""

import os
import subprocess

import pytest

from ecodiffuse import machine
from ecodiffuse.errors import InputError
from running import command, environment, write_case

MIB = 2**20
BATCH = {"SLURM_NTASKS": 32, "SLURM_PROCID": 0, "SLURM_NODEID": 0, "SLURM_GTIDS": 0}
HYDRA = {"PMI_RANK": 5, "PMI_SIZE": 8, "MPI_LOCALNRANKS": 4}
OPEN_MPI = {"OMPI_COMM_WORLD_RANK": 5, "OMPI_COMM_WORLD_SIZE": 8, "OMPI_COMM_WORLD_LOCAL_SIZE": 4}


def step(rank=1, size=2, layout="2", node=0, on_node="0,1"):
    return {
        "SLURM_PROCID": rank,
        "SLURM_STEP_NUM_TASKS": size,
        "SLURM_STEP_TASKS_PER_NODE": layout,
        "SLURM_NODEID": node,
        "SLURM_GTIDS": on_node,
    }


PROXY = step(1, 2, "1(x2)", 1, "1")


@pytest.fixture
def launch(monkeypatch, tmp_path):
    """Sets the variables and files of a launch on a node of 1200 MiB."""
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(machine, "_TIME_TO_REPORT", 0)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": MIB, "SC_PHYS_PAGES": 1200}.get)

    def launch(variables, files=None):
        monkeypatch.setattr(os, "environ", {name: str(value) for name, value in variables.items()})
        for name, text in (files or {}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return launch


LAUNCHES = {
    "alone": ({}, 0, 1, 1),
    "an allocation": ({"SLURM_NTASKS": 32}, 0, 1, 1),
    "a batch script": (BATCH, 0, 1, 1),
    "a batch script submitted from a step": (step() | BATCH, 0, 1, 1),
    "srun": (step(), 1, 2, 2),
    "srun with pmi2": (step() | {"PMI_RANK": 1, "PMI_SIZE": 2}, 1, 2, 2),
    "srun with pmix": (step() | {"PMIX_RANK": 1}, 1, 2, 2),
    "srun, on a full node": (step(5, 7, "2(x3),1", 2, "4,5"), 5, 7, 2),
    "srun, on the last node": (step(6, 7, "2(x3),1", 3, "6"), 6, 7, 1),
    "srun from an interactive shell": (step() | {"SLURM_PTY_PORT": 1}, 1, 2, 2),
    "a layout that cannot be read": (step(layout="?"), 1, 2, 1),
    "MPICH": (HYDRA, 5, 8, 4),
    "MPICH in an allocation": (PROXY | HYDRA, 5, 8, 4),
    "Open MPI in an allocation": (PROXY | {"PMI_RANK": 1, "PMI_SIZE": 2} | OPEN_MPI, 5, 8, 4),
}


@pytest.mark.parametrize("name", LAUNCHES)
def test_ranks_and_their_share_of_the_node(launch, name):
    variables, rank, size, on_node = LAUNCHES[name]
    launch(variables)
    assert (machine.rank(), machine.ranks(), machine.memory()) == (rank, size, 1200 * MIB / on_node)
    machine.require_one_mpi(size)


def test_the_shell_of_srun_pty_is_one_rank(launch):
    launch(step(rank=0) | {"SLURM_PTY_PORT": 1}, {"dev/tty": ""})
    assert machine.ranks() == 1


@pytest.mark.parametrize(
    ("variables", "remedy"),
    [(step(), "srun --mpi=pmi2"), (step() | {"PMIX_RANK": 1}, "srun --mpi=pmi2"), (PROXY | HYDRA, "beside")],
)
def test_ranks_that_mpi_did_not_join_are_refused(launch, variables, remedy):
    launch(variables)
    with pytest.raises(InputError, match=remedy):
        machine.require_one_mpi(1)


@pytest.mark.parametrize("variables", [{}, PROXY])
def test_an_unknown_launcher_whose_mpi_works_is_accepted(launch, variables):
    launch(variables)
    machine.require_one_mpi(8)


@pytest.mark.parametrize(
    ("variables", "share"),
    [
        (step() | {"SLURM_MEM_PER_NODE": 600}, 300),
        (step() | {"SLURM_MEM_PER_NODE": 0}, 600),
        (step() | {"SLURM_MEM_PER_CPU": 100, "SLURM_CPUS_ON_NODE": 4}, 200),
        (BATCH | {"SLURM_MEM_PER_CPU": 100, "SLURM_CPUS_ON_NODE": 4}, 400),
        (PROXY | HYDRA | {"SLURM_MEM_PER_CPU": 100, "SLURM_CPUS_ON_NODE": 4}, 100),
    ],
)
def test_slurms_allowance_is_shared(launch, variables, share):
    launch(variables)
    assert machine.memory() == share * MIB


@pytest.mark.parametrize(
    ("membership", "mount", "file", "unlimited"),
    [
        ("0::/{}", "", "memory.max", "max"),
        ("5:cpu:/other\n4:memory:/{}\n0::/", "memory", "memory.limit_in_bytes", 2**63 - 4096),
    ],
    ids=["v2", "v1"],
)
@pytest.mark.parametrize(
    ("variables", "limited", "share"),
    [
        (step(), "job_7", 200),
        (step(), "job_7/step_0/task_1", 400),
        (PROXY | HYDRA, "job_7/step_0/task_1", 100),
    ],
    ids=["the job's", "the task's own", "that of mpiexec's proxy"],
)
def test_a_cgroup_limit_is_divided_among_those_it_binds(
    launch, membership, mount, file, unlimited, variables, limited, share
):
    group = "job_7/step_0/task_1"
    files = {
        "proc/self/cgroup": membership.format(group),
        f"sys/fs/cgroup/{mount}/{group}/{file}": unlimited,
    }
    launch(variables, files | {f"sys/fs/cgroup/{mount}/{limited}/{file}": 400 * MIB})
    assert machine.memory() == share * MIB


@pytest.mark.slow
def test_tasks_without_mpi_end_with_one_message_and_write_nothing(tmp_path):
    arguments = command("sweep", write_case(tmp_path), "-o", tmp_path / "out")
    tasks = [
        subprocess.Popen(
            arguments,
            env=environment(**{name: str(value) for name, value in step(rank).items()}),
            stderr=subprocess.PIPE,
            text=True,
        )
        for rank in (0, 1)
    ]
    said = "".join(task.communicate(timeout=120)[1] for task in tasks)
    assert [task.returncode for task in tasks] == [2, 2]
    assert (said.count("error:"), "srun --mpi=pmi2" in said) == (1, True)
    assert not (tmp_path / "out").exists()
