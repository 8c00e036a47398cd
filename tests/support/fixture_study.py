"""Make the fixture of a new format version. Once a release has it, it is never made again.

python -m tests.support.fixture_study tests/fixtures/format-3

The study ran `fused` and `pos` on simulated trace recordings: "session" (63 bpm, with a reference,
phases and an exclusion), "infrared" (96 bpm, one band), "short" (3 s, so it failed) and "former"
(80 bpm). Before its last run, all files of "session" and "former" were deleted, and "former" was
taken off the manifest.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from tests.support.studies import Cohort, run_here
from transforms.storage import files

# The inputs are in memory, so that the study holds no path of the machine that made it.
INPUT = "memory://cohort"
EVENTS = "onset,duration,trial_type\n0,11,rest\n11,11,task\n20,1,exclude: talking\n"


def run_on_copy(cohort, study):
    files.remove(INPUT)
    for path in cohort.folder.iterdir():
        files.write_bytes(files.join(INPUT, path.name), path.read_bytes())
    run_here(INPUT, study, methods="fused,pos")


def make_fixture(study):
    with tempfile.TemporaryDirectory() as folder:
        cohort = Cohort(Path(folder))
        cohort.add("session", 63, duration_s=22, subject="007", events_file="events.csv")
        cohort.add("infrared", 96, channels=1, subject="008", site="south")
        cohort.add("short", 70, duration_s=3, subject="009", site="south")
        cohort.add("former", 80, subject="010")
        (cohort.folder / "events.csv").write_text(EVENTS)
        run_on_copy(cohort, study)
        for pattern in ("session.*", "former.*", "events.csv"):
            for path in cohort.folder.glob(pattern):
                path.unlink()
        del cohort.rows["former"]
        cohort.save()
        run_on_copy(cohort, study)
    files.remove(INPUT)
    (study / ".lock").unlink()
    # The work log names the host.
    shutil.rmtree(study / "work-log", ignore_errors=True)


if __name__ == "__main__":
    if (target := Path(sys.argv[1])).exists():
        sys.exit(f"{target} exists. Remove it first, unless a release has it.")
    make_fixture(target)
