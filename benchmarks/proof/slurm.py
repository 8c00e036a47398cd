"""A real SLURM, whose first job reaches its wall time."""

import os

from benchmarks.proof.site import BRIDGE, HEAD, Site, item_processes, require, shell, wait_for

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
extra = {{{{ interface = "{BRIDGE}" }}}}
"""


def wall_time(site: Site) -> str:
    _start_slurm(site)
    study, settings = site.scratch / "on-slurm", site.scratch / "slurm.toml"

    settings.write_text(_STUDY.format(queue="absent"))
    require(site.exit_code(site.run(settings, study)) == 2, "A refused job was no usage error.")
    require("nvalid partition" in site.log_tail(1), "The refusal was not passed on.")

    settings.write_text(_STUDY.format(queue="short"))
    run = site.run(settings, study)
    # With one of its processes frozen, the first job cannot finish in time.
    wait_for("the first job", lambda: item_processes(_FIRST_PROCESS))[0].suspend()
    site.check(run, study)

    wait_for("the last job's end", lambda: not shell("squeue --noheader"))
    states = shell(r"grep -oP 'JobState=\K\w+' /run/slurm/ended").split()
    require(states[0] == "TIMEOUT" and states[-1] == "CANCELLED", f"The jobs ended as {states}.")
    return f"{shell('sinfo --version').strip()}; its jobs ended as {', '.join(states)}"


def _start_slurm(site: Site) -> None:
    (configuration := site.scratch / "slurm.conf").write_text(_CONFIGURATION)
    os.environ["SLURM_CONF"] = str(configuration)
    shell("""
        mkdir /run/munge /run/slurm /run/slurmd; umask 077
        head -c 128 /dev/urandom >/run/munge/key
    """)
    names = ("key-file=/run/munge/key", "socket=/run/munge/socket", "seed-file=/run/munge/seed")
    site.start("munged", "--foreground", "--force", *(f"--{name}" for name in names))
    wait_for("munge", lambda: os.path.exists("/run/munge/socket"))
    site.start("slurmctld", "-D")
    site.start("slurmd", "-D")
    wait_for("the node", lambda: "idle" in shell("sinfo --noheader 2>&1 || :"), interval_s=1)
