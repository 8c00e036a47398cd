"""`python -m benchmarks.trained_model PYTHON [--cache FOLDER]`: a trained PhysNet beside `fused`.

PYTHON is the interpreter of an environment with `open-rppg` and `setuptools<80`. The weights are
read from there, and are written only to the cache.
"""

import argparse
import subprocess
import tempfile
from itertools import islice
from pathlib import Path

import av
import numpy as np
import onnx

import pulsemill
from benchmarks.common import print_table, shared_data
from benchmarks.robustness.wild import RATES_BPM
from benchmarks.trained_model.physnet_onnx import SETTINGS, physnet
from rppg.arrays import Floats
from rppg.dsp.filters import within_band
from rppg.imaging.picture import ArrayPicture, Box, Bytes
from rppg.regions.scheme import Frame, Scene
from schemas.analysis import Band
from schemas.trained_models import ModelSettings
from transforms.inputs.models import model_scheme, resolve_model
from transforms.simulation import implant_pulse

VIDEO = "video_ZIP_H264.avi"
# The face in that video, and four whole chunks of its frames.
FACE, FRAMES = Box(220, 130, 420, 370), 512
LONGEST_S = 60
VARIANTS: dict[str, dict[str, object]] = {
    "physnet": {},
    "physnet-overlap": {"chunk_overlap": 64},
    "physnet-fixed-box": {"do_dynamic_detection": False},
}
SCORES = """
    SELECT method, count(*), avg(abs(hr_bpm - reference_bpm)),
           round(100 * avg(coalesce(abs(hr_bpm - reference_bpm) <= 3, false)::INT))::INT,
           round(100 * avg(reliable::INT))::INT,
           count(*) FILTER (reliable AND abs(hr_bpm - reference_bpm) >= 6)
    FROM rates WHERE reference_bpm IS NOT NULL AND doubt IS DISTINCT FROM 'no_face'
    GROUP BY method ORDER BY method
"""


def face_crops(video: Path) -> Bytes:
    with av.open(str(video)) as container:
        frames = islice(container.decode(video=0), FRAMES)
        return np.array([frame.to_ndarray(format="rgb24")[FACE.slices] for frame in frames])


def waveform_of_crops(crops: Bytes, model_file: Path) -> Floats:
    """The raw waveform from our runner, when it is given exactly these crops."""
    model = resolve_model("physnet", ModelSettings.parse({"file": str(model_file), **SETTINGS}, ""))
    whole = Box(0, 0, FACE.width, FACE.height)
    scheme = model_scheme(model)(Scene(whole, 3, fps=30, skin_box=whole))
    for number, crop in enumerate(crops):
        scheme.add(Frame(number / 30, ArrayPicture(crop), None))
    return scheme.finish().values[:, 0, 0]


def study(source: Path, out: Path, model_file: Path) -> pulsemill.Results:
    models = {
        name: {"file": str(model_file), **SETTINGS, **changes} for name, changes in VARIANTS.items()
    }
    pulsemill.run_study(source, out, methods=["fused", "pos", *models], models=models, workers=1)
    return pulsemill.open_results(out)


def implanted_clips(folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    for seed, (name, rate_bpm) in enumerate(RATES_BPM.items()):
        if not (video := (folder / name).with_suffix(".mp4")).exists():
            original = str(shared_data("wild") / name)
            implant_pulse(original, str(video), rate_bpm=rate_bpm, duration_s=LONGEST_S, seed=seed)
    return folder


def check_waveform(video: Path, crops: Bytes, model_file: Path, theirs: dict[str, Floats]) -> None:
    """Compare our waveform with the package's, from the same crops and from the same video."""
    ours = waveform_of_crops(crops, model_file)
    same_crops = np.corrcoef(ours, theirs["of_crops"])[0, 1]
    # The video is linked away from its timestamp file, which the package would not read.
    if not (alone := model_file.with_name(VIDEO)).exists():
        alone.symlink_to(video)
    results = study(alone, model_file.with_name("study-alone"), model_file)
    (name,) = results.to_pandas("recordings")["recording"]
    waveform = results.waveform(name, "physnet").to_pandas().dropna(subset="pulse_au")
    time_s = theirs["of_video_time_s"]
    same_video = np.corrcoef(
        np.interp(time_s, waveform["time_s"], waveform["pulse_au"]),
        within_band(theirs["of_video"].astype(np.float64), 30, Band()),
    )[0, 1]
    print_table(
        "Our waveform against open-rppg's own, on PhysRecorder",
        ["Both are given", "Correlation"],
        [["The same crops", f"{same_crops:.5f}"], ["The video", f"{same_video:.3f}"]],
    )


def benchmark(python: str, cache: Path) -> None:
    video, model_file = shared_data("physrecorder") / VIDEO, cache / "physnet.onnx"
    crops, exported = face_crops(video), cache / "open-rppg.npz"
    if not exported.exists():
        np.save(cache / "crops.npy", crops)
        script = Path(__file__).with_name("in_open_rppg.py")
        subprocess.run([python, "-I", script, video, cache / "crops.npy", exported], check=True)
    theirs = dict(np.load(exported))
    onnx.save(physnet(theirs), model_file)
    check_waveform(video, crops, model_file, theirs)
    for title, source in (
        ("PhysRecorder, against the finger PPG", video.parent),
        ("A pulse of 0.3% implanted in real video", implanted_clips(cache / "implanted")),
    ):
        scores = study(source, cache / f"study-{source.name}", model_file).query(SCORES)
        header = ["Method", "Windows", "MAE, bpm", "Within 3 bpm, %", "Reliable, %"]
        rows = [list(row.values()) for row in scores.to_pylist()]
        print_table(title, [*header, "Reliable and 6 bpm off"], rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.trained_model", description=__doc__)
    parser.add_argument("python", metavar="PYTHON")
    parser.add_argument("--cache", type=Path, help="keep the model, videos and studies here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (cache := (arguments.cache or Path(scratch)).absolute()).mkdir(parents=True, exist_ok=True)
        benchmark(arguments.python, cache)


if __name__ == "__main__":
    main()
