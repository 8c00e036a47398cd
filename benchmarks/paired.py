"""Speed against an earlier release. Both run alternately, so a drifting machine slows both alike.

python -m benchmarks.paired [PART ...] [--against CHECKOUT_OR_REVISION] [--quick | --full]

The parts are frames, estimate, run and recordings (the default), and agreement and memory.
"""

import argparse
import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple, Self

import av
import numpy as np

from benchmarks import extraction
from benchmarks.common import print_table, shared_data
from benchmarks.scale import write_cohort
from rppg.arrays import Floats

RELEASE_0_2_1 = "cf3fe1b"
_ROOT = Path(__file__).resolve().parents[1]
_PACKAGES = ("pulsemill", "flows", "transforms", "rppg", "schemas")
_PROBE = Path(__file__).with_name("paired_probe.py")

Row = tuple[object, ...]


class Effort(NamedTuple):
    """How often each measurement is repeated, and the sizes of the two cohorts."""

    rounds: int
    videos: int
    recordings: int


QUICK, USUAL, FULL = Effort(1, 4, 100), Effort(3, 16, 1000), Effort(5, 16, 10_000)


class Version(NamedTuple):
    """Pulsemill's source in a folder, and the Python that runs it."""

    source: Path
    python: str = sys.executable

    @classmethod
    def copied(cls, checkout_or_revision: str, folder: Path) -> Self:
        """A byte-compiled copy in `folder`. A checkout with a `.venv` keeps its own libraries."""
        checkout = Path(checkout_or_revision).resolve()
        folder.mkdir()
        if checkout.is_dir():
            for package in _PACKAGES:
                shutil.copytree(checkout / package, folder / package)
        else:
            command = ["git", "archive", checkout_or_revision, *_PACKAGES]
            archive = subprocess.run(command, cwd=_ROOT, stdout=subprocess.PIPE, check=False)
            if archive.returncode:
                sys.exit(f"{checkout_or_revision} is neither a folder nor a revision in git.")
            subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
        compileall.compile_dir(folder, quiet=1)
        python = checkout / ".venv" / "bin" / "python"
        return cls(folder, str(python) if python.exists() else sys.executable)

    def output_of(self, *arguments: object) -> str:
        """Run Python with these arguments on this version's source. Exits if it fails."""
        finished = subprocess.run(
            # With -P, the modules beside a script cannot hide those of the standard library.
            [self.python, "-P", *map(str, arguments)],
            cwd=self.source,
            env=os.environ | {"PYTHONPATH": str(self.source)},
            capture_output=True,
            text=True,
            check=False,
        )
        if finished.returncode:
            sys.exit(finished.stderr)
        return finished.stdout

    def command_s(self, *arguments: object) -> float:
        """The wall time of a `pulsemill` command."""
        start_s = time.perf_counter()
        self.output_of("-c", "from pulsemill.cli import main; main()", *arguments)
        return time.perf_counter() - start_s

    def run_s(self, cohort: Path) -> float:
        """The wall time of a new study of `cohort` on two workers."""
        with tempfile.TemporaryDirectory() as study:
            return self.command_s("run", cohort, "--out", study, "--workers", 2)


@dataclass
class Comparison:
    """Each part yields rows of a name, the earlier release's figure, ours, and their ratio."""

    earlier: Version
    ours: Version
    effort: Effort
    scratch: Path

    def frames(self) -> Iterator[Row]:
        """The CPU time of `estimate` beyond that of decoding, in a warm process."""
        videos = [shared_data("wild") / "conversation.mp4", _physrecorder()]

        def measure(version: Version) -> list[float]:
            return list(json.loads(version.output_of(_PROBE, "cpu", *videos)))

        earlier, ours = np.transpose(self._alternate(measure, self.effort.rounds), (1, 2, 0))
        for name, *times in zip(("conversation", "physrecorder"), earlier, ours, strict=True):
            yield _row(f"CPU beyond decoding, `{name}`, ms a frame", np.transpose(times))

    def estimate(self) -> Iterator[Row]:
        """The wall time of `pulsemill estimate` on a one-minute video."""

        def measure(version: Version) -> float:
            return version.command_s("estimate", self._one_minute)

        yield _row("`estimate`, one video, s", self._alternate(measure, self.effort.rounds + 2))

    def run(self) -> Iterator[Row]:
        """The wall time of `pulsemill run` on copies of a one-minute video."""
        cohort = _copies(self._one_minute, self.scratch / "videos", self.effort.videos)
        times_s = self._alternate(partial(Version.run_s, cohort=cohort), self.effort.rounds)
        yield _row(f"`run --workers 2`, {self.effort.videos} videos, s", times_s)

    def recordings(self) -> Iterator[Row]:
        """The wall time for each recording in a large cohort of short trace files."""
        count, cohort = self.effort.recordings, self.scratch / "traces"
        cohort.mkdir()
        write_cohort(cohort, count)
        times_s = self._alternate(partial(Version.run_s, cohort=cohort), 1)
        yield _row(f"{count:,} trace recordings, ms each", 1000 * times_s / count)

    def agreement(self) -> None:
        """How far our traces lie from the earlier release's, beside the effect of rounding.

        The tracker renews its template at a threshold, so any change in the last digits grows until
        it is as large as the tracker's own error. The control shows how large that is.
        """
        wild = shared_data("wild")
        videos = [_physrecorder(), *sorted([*wild.glob("*.mp4"), *wild.glob("*.webm")])]
        runs = ((self.earlier, "traces"), (self.ours, "traces"), (self.earlier, "perturbed-traces"))
        files = [self.scratch / f"traces{number}.npz" for number in range(len(runs))]
        for (version, task), file in zip(runs, files, strict=True):
            version.output_of(_PROBE, task, file, *videos)
        earlier, ours, control = map(np.load, files)
        rows = [
            (
                name,
                *_differences(earlier[name], ours[name]),
                *_differences(earlier[name], control[name]),
            )
            for name in earlier
        ]
        header = ("Video", "Median difference, levels", "Correlation", "Control", "Its correlation")
        print_table("Traces against the earlier release's", header, rows)

    def _alternate(self, measure: Callable[[Version], object], rounds: int) -> Floats:
        """Measurements (round, version, ...), with the versions taking turns to go first."""
        results = []
        for number in range(rounds):
            order = -1 if number % 2 else 1
            results.append([measure(each) for each in (self.earlier, self.ours)[::order]][::order])
        return np.array(results, float)

    @cached_property
    def _one_minute(self) -> Path:
        """Twenty seconds of real footage, three times over."""
        return extraction.looped(Path(shutil.copy(_physrecorder(), self.scratch)), 3)


def _physrecorder() -> Path:
    return shared_data("physrecorder") / "video_ZIP_H264.avi"


def _row(name: str, pairs: Floats) -> Row:
    """The medians of measurements (round, version), and the median and range of their ratios."""
    ratios = (pairs[:, 1] / pairs[:, 0]).tolist()
    spread = f"{min(ratios):.2f}-{max(ratios):.2f}"
    return name, *np.median(pairs, axis=0).tolist(), statistics.median(ratios), spread


def _differences(one: Floats, other: Floats) -> tuple[str, str]:
    """Of levels (frame, cell): the median difference, and the correlation of the mean's changes."""
    changes = np.diff([one, other], axis=1)
    in_both = np.isfinite(changes).all(axis=0)
    correlation = np.corrcoef(np.where(in_both, changes, 0).sum(axis=2))[0, 1]
    return f"{np.nanmedian(np.abs(one - other)):.3f}", f"{correlation:.4f}"


def _copies(video: Path, folder: Path, count: int) -> Path:
    """A folder of copies of `video`. Each has its own title, so that no result is shared."""
    folder.mkdir()
    for number in range(count):
        copy = folder / f"video{number:03}{video.suffix}"
        with av.open(str(video)) as source, av.open(str(copy), "w") as target:
            target.metadata["title"] = str(number)
            stream = target.add_stream_from_template(source.streams.video[0])
            for packet in source.demux(video=0):
                if packet.size:
                    packet.stream = stream
                    target.mux(packet)
    return folder


def main() -> None:
    timed = ["frames", "estimate", "run", "recordings"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=timed, metavar="PART")
    parser.add_argument("--against", default=RELEASE_0_2_1, help="a checkout, or a git revision")
    parser.add_argument("--quick", dest="effort", action="store_const", const=QUICK, default=USUAL)
    parser.add_argument("--full", dest="effort", action="store_const", const=FULL, default=USUAL)
    chosen = parser.parse_args()
    if unknown := set(chosen.parts) - {*timed, "agreement", "memory"}:
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        earlier, ours = Version.copied(chosen.against, scratch / "earlier"), Version(_ROOT)
        comparison = Comparison(earlier, ours, chosen.effort, scratch)
        for package in _PACKAGES:
            compileall.compile_dir(_ROOT / package, quiet=1)
        # A first run fills the cache of compiled kernels.
        for version in (earlier, ours):
            version.command_s("estimate", _physrecorder())
        if parts := [part for part in chosen.parts if part in timed]:
            rows = [row for part in parts for row in getattr(comparison, part)()]
            header = ("Measure", "Earlier", "Now", "Ratio", "Range of ratios")
            print_table(f"Against {chosen.against}: medians of alternating rounds", header, rows)
        if "agreement" in chosen.parts:
            comparison.agreement()
        if "memory" in chosen.parts:
            extraction.memory(scratch)


if __name__ == "__main__":
    main()
