"""A real SLURM: workers' jobs that reach their wall time, and array jobs."""

import os
from itertools import pairwise
from pathlib import Path

import pulsemill
from benchmarks.proof.site import BIN, BRIDGE, HEAD, Site, item_processes, require, shell, wait_for

# Process 1 of the proof's own PID namespace adopts the jobs, which detach from slurmd.
_FIRST_PROCESS = 1
_CONFIGURATION = f"""
ClusterName=proof
SlurmctldHost=head({HEAD})
SlurmUser=root
AuthInfo=socket=/run/munge/socket
StateSaveLocation=/run/slurm
SlurmdSpoolDir=/run/slurmd
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
JobCompType=jobcomp/filetxt
JobCompLoc=/run/slurm/ended
KillWait=5
NodeName=head NodeAddr={HEAD} CPUs=2 RealMemory=8000
PartitionName=short Nodes=head Default=YES State=UP
"""
_STUDY = f"""
input = "input"
[slurm]
cores = 2
memory = "4GB"
walltime = "00:01:00"
queue = "{{queue}}"
[slurm.extra]
interface = "{BRIDGE}"
worker_extra_args = ["--preload", "withhold_results.py"]
"""
# The second and third job stop handing results over, so they end with results that the driver is
# waiting for. The third hands over none, since little work may be left for it.
_WITHHOLD_RESULTS = """
import asyncio, itertools

def dask_setup(worker):
    hand_over, requests = worker.handlers["get_data"], itertools.count()
    allowed = {"pulsemill-1": 3, "pulsemill-2": 0}

    async def get_data(comm, **request):
        if next(requests) >= allowed[worker.name]:
            await asyncio.Event().wait()
        return await hand_over(comm, **request)

    if worker.name in allowed:
        worker.handlers["get_data"] = get_data
"""
_SUBMIT_ARRAY = Path(__file__).resolve().parents[2] / "infra" / "slurm" / "submit-array.sh"
_SHARDS = 4


def wall_time(site: Site) -> str:
    _start_slurm(site)
    study, settings = site.scratch / "on-slurm", site.scratch / "slurm.toml"
    (site.scratch / "withhold_results.py").write_text(_WITHHOLD_RESULTS)

    settings.write_text(_STUDY.format(queue="absent"))
    require(site.exit_code(site.run(settings, study)) == 2, "A refused job was no usage error.")
    require("nvalid partition" in site.log_tail(1), "The refusal was not passed on.")

    settings.write_text(_STUDY.format(queue="short"))
    run = site.run(settings, study)
    # With one of its processes frozen, the first job cannot finish in time.
    wait_for("the first job", lambda: item_processes(_FIRST_PROCESS))[0].suspend()
    site.check(run, study)

    states = _final_states()
    is_as_planned = states[:3] == ["TIMEOUT"] * 3 and states[-1] == "CANCELLED"
    require(is_as_planned, f"The jobs ended as {states}.")
    return f"{shell('sinfo --version').strip()}; its jobs ended as {', '.join(states)}"


def array_jobs(site: Site) -> str:
    """The example in `infra/slurm`, with two shards at a time on a study that does not exist."""
    _start_slurm(site)
    study, settings = site.scratch / "as-array", site.scratch / "array.toml"
    settings.write_text(f'input = "input"\nout = "{study.name}"\nmethods = ["pos"]\n')
    path = f"PATH={BIN}{os.pathsep}{os.environ['PATH']}"
    submit = site.start("env", path, _SUBMIT_ARRAY, settings, _SHARDS, "-c1", "--mem=2G")
    require(site.exit_code(submit) == 0, "The array was not submitted.")

    states = _final_states()
    require(len(states) == _SHARDS + 1, f"The jobs ended as {states}.")
    site.check_tables(study)
    runs = pulsemill.open_results(study).query(
        "SELECT list(DISTINCT stage) AS stages, min(started_at) AS first, max(started_at) AS last "
        "FROM work GROUP BY run ORDER BY first"
    )
    *shards, last = runs.to_pylist()
    require(len(shards) == _SHARDS, f"{len(shards)} shards did any work.")
    require(last["stages"] == ["aggregate"], f"The last job did {last['stages']}.")
    overlaps = sum(later["first"] < earlier["last"] for earlier, later in pairwise(shards))
    require(overlaps, "No two shards worked at once.")
    return f"{_SHARDS} shards ran two at a time, and the dependent job only built the tables"


def _final_states() -> list[str]:
    """Wait for the queue to empty, and return each job's state in the order of their ends."""
    wait_for("the last job's end", lambda: not shell("squeue --noheader"), interval_s=1)
    return shell(r"grep -oP 'JobState=\K\w+' /run/slurm/ended").split()


def _start_slurm(site: Site) -> None:
    (configuration := site.scratch / "slurm.conf").write_text(_CONFIGURATION)
    os.environ["SLURM_CONF"] = str(configuration)
    shell("""
        mkdir /run/munge /run/slurm /run/slurmd; umask 077
        head -c 128 /dev/urandom >/run/munge/key
    """)
    site.on_exit(lambda: shell("rm -r /run/munge /run/slurm /run/slurmd"))
    names = ("key-file=/run/munge/key", "socket=/run/munge/socket", "seed-file=/run/munge/seed")
    site.start("munged", "--foreground", "--force", *(f"--{name}" for name in names))
    wait_for("munge", lambda: os.path.exists("/run/munge/socket"))
    site.start("slurmctld", "-D")
    site.start("slurmd", "-D")
    wait_for("the node", lambda: "idle" in shell("sinfo --noheader 2>&1 || :"), interval_s=1)
