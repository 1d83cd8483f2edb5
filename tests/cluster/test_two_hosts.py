"""Two hosts in network namespaces, each with its own name, shared memory and scratch disk."""

import contextlib
import os
import subprocess
import sys

import pytest
from local_slurm import network_namespace, require_root_and
from support import mpi_beside, wait_until

pytestmark = [pytest.mark.system, pytest.mark.mpi]

ADDRESSES = {"alpha": "10.213.0.1", "beta": "10.213.0.2"}


@pytest.fixture
def hosts(project, tmp_path):
    """For each host, the words that run a command on it."""
    require_root_and("ip", "unshare", packages="iproute2")
    (tmp_path / "scratch").mkdir()
    (tmp_path / "hosts").write_text(
        "".join(f"{a} {n}\n" for n, a in {**ADDRESSES, "localhost": "127.0.0.1"}.items())
    )
    spaces = {host: f"hpcdfo-{host}-{os.getpid()}" for host in ADDRESSES}
    with contextlib.ExitStack() as stack:
        entries = {host: stack.enter_context(network_namespace(space)) for host, space in spaces.items()}
        link = f"ip -n {spaces['alpha']} link add eth0 type veth peer name eth0 netns {spaces['beta']}"
        subprocess.run(link.split(), check=True)
        commands = {}
        for host, address in ADDRESSES.items():
            ready = tmp_path / f"{host}.ready"
            script = f"""
                set -e
                ip address add {address}/24 dev eth0; ip link set eth0 up; hostname {host}
                mount -t sysfs sysfs /sys; mount -t tmpfs tmpfs /dev/shm
                mount -t tmpfs tmpfs {tmp_path}/scratch; mount --bind {tmp_path}/hosts /etc/hosts
                touch {ready}; exec sleep 600
            """
            init = subprocess.Popen(
                [*entries[host], "unshare", "--uts", "--mount", "--ipc", "sh", "-c", script]
            )
            stack.callback(init.wait)
            stack.callback(init.kill)
            wait_until(ready.exists, f"{host} is up")
            commands[host] = [
                "nsenter",
                f"--target={init.pid}",
                "--net",
                "--uts",
                "--mount",
                "--ipc",
                "--wd=.",
            ]
        for enter in commands.values():
            state = [*enter, "cat", "/sys/class/net/eth0/operstate"]
            wait_until(lambda: subprocess.check_output(state) == b"up\n", "the link is up")  # noqa: B023
        yield commands


def launch(project, hosts, tmp_path):
    shell = project.write("../rsh", f'#!/bin/sh\nshift\nexec {" ".join(hosts["beta"])} sh -c "$*"\n')
    shell.chmod(0o755)
    mpi = mpi_beside(sys.executable)
    if mpi.name != "mpich":
        pytest.skip("needs MPICH: pip install mpich")
    options = ["-launcher", "rsh", "-launcher-exec", shell, "-hosts", "alpha:2,beta:2", "-iface", "eth0"]
    command = [
        *hosts["alpha"],
        *mpi.mpirun,
        *options,
        "-n",
        "4",
        mpi.python,
        "-m",
        "hpcdfo",
        "run",
        project.deck,
    ]
    return project.spawn(command, os.environ | {"LOCAL_DISK": str(tmp_path / "scratch")})


def test_results_come_back_from_each_hosts_own_scratch(project, hosts, tmp_path):
    project.write("grid.bin", "grid")
    project.bowl(
        before="sleep 0.1; seq 20000 > series.txt",
        after='echo "$(hostname) $PWD $(readlink grid.bin) $(ls "$LOCAL_DISK" | wc -l)" >> "$CALLS.where"',
        simulator={"stage": ["grid.bin"]},
        outputs={"series": "series.txt"},
        run={"scratch": "$LOCAL_DISK", "max_evaluations": 40},
    )
    project.finish(launch(project, hosts, tmp_path))
    assert project.output("series") == [list(range(1, 20001))] * 40
    places = [line.split() for line in project.call_log.with_suffix(".log.where").read_text().splitlines()]
    assert all(path.startswith(f"{tmp_path}/scratch/") for _, *paths, _ in places for path in paths)
    assert {host: max(int(p[3]) for p in places if p[0] == host) for host in ADDRESSES} == {
        "alpha": 1,
        "beta": 2,
    }
    assert (project.out / "best/grid.bin").read_text() == "grid"
    for enter in hosts.values():
        assert not subprocess.check_output([*enter, "ls", tmp_path / "scratch"])


def test_a_bad_host_is_retired_and_another_host_can_stop_the_job(project, hosts, tmp_path):
    bad = '[ "$(hostname)" = alpha ] || { echo no libnetcdf >&2; exit 127; }; sleep 0.05'
    job = launch(project.bowl(before=bad, run={"max_evaluations": 100_000, "batch": 3}), hosts, tmp_path)
    wait_until(lambda: job.log.read_text().count("is retired") == 2, "both workers of beta are retired")
    on_beta = [*hosts["beta"], sys.executable, "-m", "hpcdfo"]
    assert "Running on alpha" in subprocess.check_output([*on_beta, "status", project.out], text=True)
    assert "another job is running" in project.finish(
        project.spawn([*on_beta, "run", project.deck]), expect=2
    )
    subprocess.run([*on_beta, "stop", project.out], check=True)
    assert "on beta" in project.finish(job, expect=75)
    assert project.status()["failed"] == 0
