"""A real one-node Slurm on loopback, from Debian's packages. It needs root."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.workflow.project import GRUNFELD, SIMULATION, Project

pytestmark = pytest.mark.slurm
# The executor clears SLURM_* variables, so the configuration must be at Slurm's default place.
CONFIGURATION = Path("/etc/slurm/slurm.conf")
SETTINGS = """\
ClusterName=panelkit
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={state}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={state}/controller
SlurmdSpoolDir={state}/node
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
MinJobAge=86400
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=64000 State=UNKNOWN
PartitionName=main Nodes={host} Default=YES MaxTime=INFINITE State=UP
"""


def start(stack, state, *words):
    log = stack.enter_context((state / f"{words[0]}.out").open("w"))
    process = stack.enter_context(subprocess.Popen(words, stdout=log, stderr=log, cwd=state))
    stack.callback(process.terminate)


def wait_until(ready, state):
    for _ in range(120):
        if ready():
            return
        time.sleep(0.5)
    pytest.fail("\n".join(log.read_text() for log in state.glob("*.out")))


def node_is_idle():
    return "idle" in subprocess.run(["sinfo", "-h"], capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def cluster():
    if os.geteuid() != 0 or not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))):
        pytest.fail("Run this as root, after installing slurmctld, slurmd, slurm-client and munge.")
    if CONFIGURATION.exists():
        pytest.fail(f"{CONFIGURATION} exists, and this test will not touch a real configuration.")
    host = socket.gethostname().split(".")[0]
    # NoInAddrAny binds the daemons to the address of the host's name.
    if not socket.gethostbyname(host).startswith("127."):
        pytest.fail(
            f"The name {host} must resolve to loopback, so that the daemons listen only there."
        )
    with ExitStack() as stack:
        state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        state.chmod(0o755)
        (state / "munge.key").write_bytes(os.urandom(128))
        (state / "munge.key").chmod(0o600)
        with CONFIGURATION.open("x") as file:
            stack.callback(CONFIGURATION.unlink)
            file.write(SETTINGS.format(host=host, state=state))
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        places = [f"--{option}={state}/munge.{end}" for option, end in files.items()]
        start(stack, state, "munged", "--foreground", *places)
        wait_until((state / "munge.socket").exists, state)
        start(stack, state, "slurmctld", "-D")
        start(stack, state, "slurmd", "-D")
        wait_until(node_is_idle, state)
        yield


def run_on_slurm(project, **environment):
    words = ["--profile", "slurm", "--slurm-init-seconds-before-status-checks", "2"]
    return project.started(*words, env={**os.environ, **environment})


def test_slurm_gives_the_files_of_a_local_run_and_small_jobs_share_allocations(cluster, tmp_path):
    compiled = "      invariance: {method: time_invariance, formula: y > 0 ~ x}\n"
    drawn = (
        "{method: effects_f, formula: inv ~ value, calibrate: {replications: 19, chunk_size: 30}}"
    )
    text = GRUNFELD + SIMULATION.removeprefix("version: 1\n").replace("n: 20", "n: 200") + compiled
    text = text.replace("\ntests:\n", f"\ntests:\n  drawn: {drawn}\n")
    local, remote = (Project.create(tmp_path / name, text) for name in ("local", "on slurm"))
    local.run()
    with run_on_slurm(remote) as process:
        said = process.communicate(timeout=900)[0]
    assert process.returncode == 0, said
    jobs = subprocess.run(["squeue", "-h", "-t", "completed"], capture_output=True, text=True)
    # Three models share one allocation, and the simulation's six chunks another.
    assert (len(list(remote.out.rglob("logs/**/*.log"))), len(jobs.stdout.splitlines())) == (18, 11)
    assert remote.contents() == local.contents()


def test_jobs_that_have_left_the_queue_are_settled_by_their_receipts(cluster, tmp_path):
    """This squeue forgets a job as soon as it ends. One model fails, and one is killed."""
    forgetful = tmp_path / "bin" / "squeue"
    forgetful.parent.mkdir()
    forgetful.write_text(
        f'#!/bin/sh\nexec {shutil.which("squeue")} "$@" --states=pending,running\n'
    )
    forgetful.chmod(0o755)
    project = Project.create(tmp_path)
    project.run()
    project.edit("method: within", "method: within\n    where: year > 2000")
    project.edit("method: random_effects", "method: random_effects\n    variance: amemiya")
    project.edit("method: pooled", "method: pooled\n    vcov: bootstrap\n    replications: 99999")
    shutil.rmtree(project.out / "logs")
    with run_on_slurm(project, PATH=f"{forgetful.parent}:{os.environ['PATH']}") as process:
        wait_until((project.out / "logs/models/ols.log").exists, tmp_path)
        queue = subprocess.run(["squeue", "-h", "-o", "%i %k"], capture_output=True, text=True)
        (slow,) = [line.split()[0] for line in queue.stdout.splitlines() if "ols" in line]
        subprocess.run(["scancel", "--full", "--signal=KILL", slow], check=True)
        said = process.communicate(timeout=900)[0]
    assert process.returncode == 1
    assert "models/fe failed. There are no rows" in said
    assert "models/ols failed. The cluster ended it" in said
    assert project.result("models/re")["options"]["variance"] == "amemiya"
    assert "report is incomplete" in project.text("report.tex")
