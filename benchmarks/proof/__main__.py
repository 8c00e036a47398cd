"""The cluster layer on real schedulers. It needs root on Linux, and installs nothing.

apt-get install iproute2 slurmctld slurmd slurm-client munge
python -m benchmarks.proof [slurm] [array] [bad-worker] [network] [beam] [lease] [kills]

Without names, it runs all of these scenarios.

All of it runs in namespaces of its own, with no route out. Whatever it starts ends with them.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import print_table
from benchmarks.proof import bad_worker, kills, schedulers, slurm
from benchmarks.proof.site import SCRATCH_VARIABLE, ProofError, Site

SCENARIOS = {
    "slurm": slurm.wall_time,
    "array": slurm.array_jobs,
    "bad-worker": bad_worker.denied_worker,
    "network": schedulers.cut_network,
    "beam": schedulers.portable_beam,
    "lease": schedulers.paused_driver,
    "kills": kills.random_kills,
}
_PROGRAMS = ("unshare", "ip", "munged", "slurmctld", "slurmd", "sbatch")
_LIMIT_S = 7200


def isolated(names: list[str]) -> int:
    """Run this program again, with its own network, mounts, host name and processes."""
    if missing := [program for program in _PROGRAMS if not shutil.which(program)]:
        sys.exit(f"{missing[0]} is not on the PATH.\n{__doc__}")
    namespaces = ("--net", "--uts", "--pid", "--mount-proc", "--kill-child")
    # The shell is process 1 of the namespace, and reaps orphans.
    shell = ("bash", "-c", f'timeout --foreground {_LIMIT_S} "$@"; exit $?', "proof")
    with tempfile.TemporaryDirectory(prefix="pulsemill-proof-") as scratch:
        words = ("unshare", *namespaces, *shell, sys.executable, "-m", "benchmarks.proof", *names)
        return subprocess.call(words, env={**os.environ, SCRATCH_VARIABLE: scratch})


def prove(names: list[str], scratch: Path) -> int:
    rows = []
    with Site(scratch) as site:
        for name in names:
            began_s = time.monotonic()
            try:
                with site.scenario():
                    found = SCENARIOS[name](site)
            except ProofError as error:
                print(f"{site.log_tail()}\n{name} FAILED: {error}")
                return 1
            rows.append((name, found, round(time.monotonic() - began_s)))
            print(f"{name}: {found}", flush=True)
    print_table(
        "Every table equals the local run's", ("Scenario", "What happened", "Time, s"), rows
    )
    return 0


def main() -> int:
    names = sys.argv[1:] or list(SCENARIOS)
    if not SCENARIOS.keys() >= set(names) or os.geteuid():
        sys.exit(__doc__)
    scratch = os.environ.get(SCRATCH_VARIABLE)
    return prove(names, Path(scratch)) if scratch else isolated(names)


if __name__ == "__main__":
    sys.exit(main())
