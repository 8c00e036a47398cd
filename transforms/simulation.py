"""Writing recordings with a known pulse: simulated cohorts, and real video with an added pulse."""

import csv
import io
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from importlib.resources import files as package_files
from typing import NamedTuple

# Imported before cv2, because this package gives a clear error if OpenCV fails to load.
import transforms.inputs.video  # noqa: F401

# isort: split
import av
import cv2
import numpy as np
from av.video.frame import PictureType
from numpy.typing import NDArray

from rppg.arrays import Bools, Floats
from rppg.dsp.resampling import frame_rate_hz
from rppg.imaging import sensor
from rppg.imaging.picture import Box
from rppg.simulation.implant import Implant
from rppg.simulation.rendering import FramedPortrait, frame_portrait, render
from rppg.simulation.time_course import Heart, TimeCourse
from schemas.errors import InputError, UsageError
from schemas.recording import Source
from schemas.simulation import WAVELENGTHS_NM, Scene
from transforms.inputs.video.plan import no_face_error
from transforms.inputs.video.survey import survey
from transforms.storage import files
from transforms.storage.errors import storage_errors_explained

DATASET = "simulated"
_REFERENCE_HZ = 100
_CONDITIONS = ("pulse_pct", "motion_pct", "shading_pct", "flicker_pct", "dropped_pct", "seed")
_COLUMNS = (
    *("recording", "video", "video2", "wavelength_nm", "wavelength2_nm", "reference"),
    *("events_file", "subject", "dataset", "skin_tone", "true_bpm", *_CONDITIONS),
)


@storage_errors_explained()
def write_cohort(
    out: str,
    scenes: Sequence[Scene],
    portraits: Sequence[str] = (),
    on_written: Callable[[str], None] | None = None,
) -> str:
    """Film each scene, taking the portraits in turn. Returns the manifest's location."""
    manifest = files.join(out, "manifest.csv")
    _check_may_overwrite(out, manifest)
    portraits = portraits or [_default_portrait()]
    for portrait in portraits:
        _load_portrait(portrait, scenes[0])
    rows = []
    for index, scene in enumerate(scenes):
        name = f"sim{index + 1:0{max(2, len(str(len(scenes))))}}"
        framed = _load_portrait(portraits[index % len(portraits)], scene)
        rows.append(_write_recording(out, name, framed, scene))
        if on_written:
            on_written(name)
    table = io.StringIO()
    columns = [column for column in _COLUMNS if any(column in row for row in rows)]
    writer = csv.DictWriter(table, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    files.write_bytes(manifest, table.getvalue().encode())
    return manifest


def _check_may_overwrite(out: str, manifest: str) -> None:
    """Raise unless `out` is a folder with no manifest, or with one from the simulator."""
    if not files.is_url(out) and files.exists(out) and not files.is_folder(out):
        raise UsageError(f"{out} is a file. Give a folder for the simulated cohort.")
    if files.exists(manifest):
        header = files.read_bytes(manifest).partition(b"\n")[0].decode(errors="replace")
        if not header.strip().endswith(",".join(_CONDITIONS)):
            raise UsageError(
                f"{manifest} does not come from the simulator and would be overwritten. "
                "Give another folder."
            )


def _default_portrait() -> str:
    """A public-domain portrait of Grace Hopper."""
    return str(package_files("matplotlib") / "mpl-data" / "sample_data" / "grace_hopper.jpg")


def _load_portrait(portrait: str, scene: Scene) -> FramedPortrait:
    """Read a portrait and frame it for the scene. Raises UsageError if it has no face."""
    if not files.exists(portrait) or files.is_folder(portrait):
        raise UsageError(f"{portrait}: there is no such picture. Give a JPEG or PNG portrait.")
    content = np.frombuffer(files.read_bytes(portrait), np.uint8)
    bgr = cv2.imdecode(content, cv2.IMREAD_COLOR) if len(content) else None
    if bgr is None:
        raise UsageError(f"{portrait}: this is not a picture. Give a JPEG or PNG portrait.")
    try:
        return frame_portrait(bgr[..., ::-1].astype(np.float32), scene)
    except InputError as error:
        raise UsageError(f"{portrait}: {error}") from None


def _write_recording(
    out: str, name: str, portrait: FramedPortrait, scene: Scene
) -> dict[str, object]:
    """Write one recording's video, events and reference. Returns its row of the manifest."""
    course = TimeCourse.of(scene)
    row: dict[str, object] = {"recording": name, "subject": name, "dataset": DATASET}
    row |= {"skin_tone": portrait.skin_tone, **scene.model_dump(include=set(_CONDITIONS))}
    wavelengths_nm = WAVELENGTHS_NM[scene.modality]
    suffix = ".mkv" if scene.bitrate_kbps is None else ".mp4"
    for band, number in enumerate(["", "2"][: len(wavelengths_nm) or 1]):
        label = f"_{wavelengths_nm[band]:g}nm" if scene.modality == "two-band" else ""
        row[f"video{number}"] = video = f"{name}{label}{suffix}"
        if wavelengths_nm:
            row[f"wavelength{number}_nm"] = f"{wavelengths_nm[band]:g}"
        with tempfile.NamedTemporaryFile(suffix=suffix) as local:
            _encode(local.name, render(portrait, scene, course, band), course.frame_numbers, scene)
            files.filesystem(out).put_file(local.name, files.join(out, video))
    if scene.phases:
        row["events_file"] = events = f"{name}_events.tsv"
        files.write_bytes(files.join(out, events), _events(scene))
    # A photograph has no heart to measure.
    if scene.pulse_pct:
        row["reference"] = reference = f"{name}_ppg.csv"
        row["true_bpm"] = f"{course.heart.mean_bpm(0, scene.duration_s):.1f}"
        files.write_bytes(files.join(out, reference), contact_ppg(course.heart, scene.duration_s))
    return row


def _events(scene: Scene) -> bytes:
    """The scene's phases as a BIDS events file."""
    table = io.StringIO()
    writer = csv.writer(table, delimiter="\t", lineterminator="\n")
    writer.writerow(("onset", "duration", "trial_type"))
    onset_s = 0.0
    for phase in scene.phases:
        writer.writerow((f"{onset_s:g}", f"{phase.duration_s:g}", phase.name))
        onset_s += phase.duration_s
    return table.getvalue().encode()


def contact_ppg(heart: Heart, duration_s: float) -> bytes:
    """The heart's blood volume as a CSV file with the columns time_s and ppg."""
    time_s = np.arange(round(duration_s * _REFERENCE_HZ) + 1) / _REFERENCE_HZ
    table = io.BytesIO()
    samples = np.column_stack([time_s, heart.volume(time_s)])
    np.savetxt(table, samples, ["%.2f", "%.4f"], ",", header="time_s,ppg", comments="")
    return table.getvalue()


def _encode(path: str, images: Iterable[NDArray[np.uint8]], numbers: Floats, scene: Scene) -> None:
    """Encode `images` as a video. `numbers` are their frame numbers, which skip dropped frames."""
    rate = Fraction(scene.fps).limit_denominator(1001)
    colour = scene.modality == "rgb"
    # Without "bitexact", Matroska draws a random identifier and equal scenes give unequal files.
    with av.open(path, "w", options={"fflags": "bitexact"}) as container:
        if scene.bitrate_kbps is None:
            stream = container.add_stream("ffv1", rate)
            assert isinstance(stream, av.VideoStream)
            stream.pix_fmt = "bgr0" if colour else "gray"
        else:
            # With its AVX-512 routines, x264 encodes the same frames differently each time.
            options = {"preset": "veryfast", "x264-params": "cpu-independent=1"}
            stream = container.add_stream("libx264", rate, options)
            assert isinstance(stream, av.VideoStream)
            stream.pix_fmt, stream.bit_rate = "yuv420p", 1000 * scene.bitrate_kbps
        stream.width, stream.height = scene.width_px, scene.height_px
        stream.codec_context.thread_count = 1
        for number, image in zip(numbers, images, strict=True):
            frame = av.VideoFrame.from_numpy_buffer(image, "rgb24" if colour else "gray")
            frame.pts, frame.time_base = int(number), 1 / rate
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


_TICK_S = Fraction(1, 90_000)
# Lossless. Key frames stay where the original has them, as its artefacts remain in the pixels.
_X264 = {"qp": "0", "preset": "ultrafast", "x264-params": "keyint=infinite:scenecut=0"}


class Implanted(NamedTuple):
    video: str
    reference: str
    heart: Heart
    # For each frame, whether the latest landmark search found the face.
    shows_face: Bools


@storage_errors_explained()
def implant_pulse(
    video: str,
    out: str,
    *,
    rate_bpm: float = 100.0,
    pulse_pct: float = 0.3,
    grey: bool = False,
    duration_s: float | None = None,
    seed: int = 0,
) -> Implanted:
    """Copy `video` to the MP4 file `out` with a pulse added, and write that pulse's PPG beside it.

    The person's own pulse stays in, so choose a rate well away from it.
    """
    video, out = files.absolute(video), files.absolute(out)
    if files.suffix(out) != ".mp4" or out == video:
        raise UsageError(f"{out}: the implanted video needs a name of its own that ends in .mp4.")
    asked = {"rate_bpm": rate_bpm, "pulse_pct": pulse_pct, "seed": seed}
    scene = Scene.parse(asked | ({} if duration_s is None else {"duration_s": duration_s}), video)
    footage, bounds, channels, subject, _ = survey(Source(path=video))
    if subject is None:
        raise no_face_error(video)
    time_s = footage.time_s[footage.time_s < (duration_s or np.inf)]
    length_s = float(time_s[-1]) + 1 / frame_rate_hz(footage.time_s)
    heart = Heart.of(scene.model_copy(update={"duration_s": length_s}))
    implant, volume = Implant(subject, pulse_pct, seed), heart.volume(time_s)
    shows_face = []

    def frames() -> Iterator[av.VideoFrame]:
        """The video's frames with the pulse added, at their original times."""
        for number, picture in footage.pictures(range(len(time_s))):
            levels = (sensor.as_grey(picture) if grey else picture).crop(bounds)
            image = implant.pulsed(time_s[number], levels, volume[number])
            shows_face.append(implant.sees_face)
            frame = av.VideoFrame.from_ndarray(image.squeeze(), pixels)
            frame.pts, frame.time_base = round(time_s[number] / _TICK_S), _TICK_S
            if picture.coding and picture.coding[0]:
                frame.pict_type = PictureType.I
            yield frame

    pixels = "gray" if grey or channels == 1 else "rgb24"
    with tempfile.NamedTemporaryFile(suffix=".mp4") as local:
        _encode_losslessly(local.name, frames(), footage.time_s, bounds, pixels)
        files.filesystem(out).put_file(local.name, out)
    reference = files.join(files.parent(out), f"{files.stem(out)}_ppg.csv")
    files.write_bytes(reference, contact_ppg(heart, length_s))
    return Implanted(out, reference, heart, np.array(shows_face))


def _encode_losslessly(
    path: str, frames: Iterator[av.VideoFrame], time_s: Floats, bounds: Box, pixels: str
) -> None:
    """Write `frames` as lossless H.264 in the pixel format `pixels`, keeping their timestamps."""
    rate = Fraction(frame_rate_hz(time_s)).limit_denominator(1001)
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264" if pixels == "gray" else "libx264rgb", rate, _X264)
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height, stream.pix_fmt = bounds.width, bounds.height, pixels
        stream.codec_context.time_base, stream.codec_context.thread_count = _TICK_S, 1
        stream.codec_context.color_range = av.video.reformatter.ColorRange.JPEG
        for frame in frames:
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
