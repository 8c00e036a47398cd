"""A small cohort that has some of everything."""

import shutil
import tempfile
from pathlib import Path

import pulsemill
from benchmarks.scale import write_cohort

SHORT_RECORDINGS = 40


def write_mixed_cohort(folder: Path) -> None:
    """Short traces, a video long enough to divide, a broken file and a broken reference."""
    folder.mkdir()
    write_cohort(folder, SHORT_RECORDINGS)
    with tempfile.TemporaryDirectory() as simulated:
        pulsemill.simulate(
            simulated, 1, duration_s=260, fps=10, pulse_pct=1.0, width_px=128, height_px=96
        )
        shutil.copy(f"{simulated}/sim01.mp4", folder)
        shutil.copy(f"{simulated}/sim01_ppg.csv", folder)
    (folder / "broken.mp4").write_text("no video")
    (folder / "broken.csv").write_text("these are,no numbers\nat,all\n")
    rows = [
        "recording,video,traces,reference",
        "long,sim01.mp4,,sim01_ppg.csv",
        "broken,broken.mp4,,",
        "unscored,,0.npz,broken.csv",
        *(f"short{number},,{number}.npz,{number}.npz" for number in range(SHORT_RECORDINGS)),
    ]
    (folder / "manifest.csv").write_text("\n".join(rows))
