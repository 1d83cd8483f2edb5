import re
import sys

import pytest
from local_slurm import local_slurm
from support import ROOT, Project, mpi_beside, open_mpi, wait_until

pytestmark = [pytest.mark.system, pytest.mark.mpi]

SCRIPTS = ROOT / "jobscripts"


@pytest.fixture(scope="module")
def slurm():
    with local_slurm() as slurm:
        yield slurm


@pytest.fixture
def mpich():
    return mpi_beside(sys.executable)


def log_of(project):
    return "".join(path.read_text() for path in project.folder.rglob("slurm-*.out"))


def finish(slurm, project, job, exit_code="0:0"):
    tasks = slurm.wait(job)
    assert {task["ExitCode"] for task in tasks} == {exit_code}, log_of(project)
    return tasks


def test_every_script_is_tested():
    source = (ROOT / "tests/cluster/test_slurm.py").read_text()
    assert all(f'"{script.name}"' in source for script in SCRIPTS.iterdir())


@pytest.mark.parametrize("script", ["one_node.sh", "many_nodes.sh"])
def test_plain_scripts(slurm, project, mpi, script):
    project.bowl(before="sleep 0.2")
    finish(slurm, project, slurm.sbatch(project, mpi, "--ntasks=3", SCRIPTS / script))
    status = project.status()
    assert (status["state"], status["evaluations"], status["failed"], status["workers"]) == (
        "finished",
        12,
        0,
        2,
    )
    assert "SLURM's time limit leaves 23 h 58 min" in log_of(project)


def test_a_script_as_it_is(slurm, project, mpich):
    project.bowl()
    finish(slurm, project, slurm.sbatch(project, mpich, SCRIPTS / "one_node.sh"))
    assert project.status()["workers"] == 63


def test_seed_array(slurm, project, mpich):
    project.bowl()
    assert (
        len(finish(slurm, project, slurm.sbatch(project, mpich, "--ntasks=2", SCRIPTS / "seed_array.sh")))
        == 5
    )
    statuses = [project.status(project.folder / f"deck.seed{seed}.out") for seed in range(1, 6)]
    assert [status["seed"] for status in statuses] == [1, 2, 3, 4, 5]
    assert len({status["best"]["objective"] for status in statuses}) == 5
    assert log_of(project).count("SLURM's time limit leaves") == 5


@pytest.mark.parametrize("launcher", ["{{ mpirun }}", "srun -n {{ cores }}"])
def test_an_mpi_model_under_srun_in_a_full_allocation(slurm, project, mpi, launcher):
    project.mpi_model(launcher)
    finish(
        slurm,
        project,
        slurm.sbatch(project, mpi, "--ntasks=3", "--cpus-per-task=2", SCRIPTS / "multicore.sh"),
    )
    assert project.output("ranks") == [2] * 4


def test_an_mpi_model_under_mpirun_in_an_allocation(slurm, project, mpi):
    project.mpi_model("mpirun -n 2")
    finish(slurm, project, slurm.sbatch(project, mpi, "--ntasks=3", SCRIPTS / "one_node.sh"))
    assert project.output("ranks") == [2] * 4


def test_jobs_requeue_themselves_to_the_end(slurm, project, mpich, tmp_path, capsys):
    """The script and `submit` side by side, on an MPI each, since a limit cannot be less than a minute."""
    settings = {"before": "sleep 3", "run": {"max_evaluations": 60, "batch": 3}}
    project.bowl(**settings)
    other = Project(tmp_path / 'it\'s "$(here)" 100%j #1', capsys)
    other.bowl(**settings, slurm={"ntasks": 4, "time": 1, "partition": "debug", "setup": ["echo set up"]})
    endless = Project(tmp_path / "endless", capsys).bowl(before="sleep 600")
    jobs = [
        slurm.sbatch(p, mpich, "--ntasks=4", "--time=1", SCRIPTS / "requeue.sh") for p in (project, endless)
    ]
    mpi = open_mpi()
    answer = slurm.call(mpi.python, "-m", "hpcdfo", "submit", other.deck, env=mpi.environment)

    for one, job in ((project, jobs[0]), (other, re.search(r"job (\d+)", answer)[1])):
        assert int(finish(slurm, one, job)[0]["Restarts"]) >= 1
        assert [int(row["id"]) for row in one.export()] == list(range(60))
        assert len(one.calls()) == len(set(one.calls())) == 60
        assert one.status()["state"] == "finished"
    assert project.export() == other.export()
    assert log_of(other).count("set up\n") == other.status()["launches"]
    assert finish(slurm, endless, jobs[1], "75:0")[0]["Restarts"] == "0"
    assert "does not ask to be requeued" in log_of(endless)
    endless.wait_for_no_process()


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
def test_a_warning_signal_requeues(slurm, project, mpi, launcher):
    project.bowl(before="sleep 0.5", slurm={"ntasks": 3}, run={"max_evaluations": 24})
    script = SCRIPTS / "requeue.sh"
    if launcher == "srun":
        script = project.write(
            "job.sh",
            slurm.call(mpi.python, "-m", "hpcdfo", "submit", project.deck, "--print", env=mpi.environment),
        )
    job = slurm.sbatch(project, mpi, "--ntasks=3", f"--output={project.folder}/slurm-%j.out", script)
    project.wait_for_calls(3)
    slurm.call("scancel", "--batch", "--signal=USR1", job)
    assert finish(slurm, project, job)[0]["Restarts"] == "1"
    assert len(project.calls()) == project.status()["evaluations"] == 24


def test_scancel_records_no_false_failure_and_does_not_requeue(slurm, project, mpi):
    project.bowl(before='[ "$RUN" -lt 4 ] || sleep 600')
    job = slurm.sbatch(project, mpi, "--ntasks=3", SCRIPTS / "many_nodes.sh")
    project.wait_for_calls(6)
    slurm.call("scancel", job)
    assert slurm.wait(job)[0]["JobState"] == "CANCELLED"
    project.wait_for_no_process()
    status = project.status()
    assert (status["state"], status["evaluations"], status["failed"]) == ("stopped", 4, 0)


def test_a_killed_job_that_is_requeued_starts_again(slurm, project, mpich):
    project.bowl(before="sleep 0.3", run={"max_evaluations": 30})
    job = slurm.sbatch(project, mpich, "--ntasks=3", SCRIPTS / "many_nodes.sh")
    project.wait_for_calls(4)
    project.rank(0).kill()
    slurm.wait(job)
    wait_until(lambda: not project.processes(), "the ranks are gone")
    slurm.call("scontrol", "requeue", job)
    finish(slurm, project, job)
    assert project.status()["evaluations"] == 30


def test_srun_without_mpi_is_refused(slurm, project, mpich):
    project.bowl()
    command = f"srun --mpi=none {mpich.python} -m hpcdfo run deck.yaml"
    finish(slurm, project, slurm.sbatch(project, mpich, "--ntasks=3", f"--wrap={command}"), "2:0")
    assert log_of(project).count("the launcher does not match the library") == 1
    assert not project.out.exists()


def test_text_in_sbatch_options_stays_text(slurm, project, mpich):
    comment = """a "b" 'c' \\d $(e) `f` #g --hold"""
    project.bowl(slurm={"ntasks": 2, "options": {"comment": comment}})
    answer = slurm.call(mpich.python, "-m", "hpcdfo", "submit", project.deck, env=mpich.environment)
    job = re.search(r"job (\d+)", answer)[1]
    finish(slurm, project, job)
    assert slurm.call("squeue", "-h", "--states=all", "-j", job, "-o", "%k") == comment + "\n"
