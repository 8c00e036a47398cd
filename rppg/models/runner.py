"""Running a trained model on a stream of frames, holding one chunk of face crops at a time.

`ModelScheme` crops the face. `WaveformStream` resamples the crops to the model's frame rate, cuts
them into chunks, and joins the model's outputs. `model_input` prepares a chunk as rPPG-Toolbox
(Liu et al., 2023) does, except that statistics are those of the chunk and not of the whole video.
"""

from collections import deque
from collections.abc import Callable

import cv2
import numpy as np

from rppg.arrays import Floats
from rppg.dsp.resampling import MAX_BRIDGED_GAP_S
from rppg.dsp.windows import overlap_add
from rppg.imaging.picture import Box
from rppg.models.method import WAVEFORM_GEOMETRY
from rppg.regions.scheme import Frame, Measurements, Scene, Scheme
from schemas.trained_models import DataType, ModelSettings

# From an array of `ModelSettings.input_shape` to one value for each frame of the chunk.
Predict = Callable[[Floats], Floats]

# The square that rPPG-Toolbox's default detector (OpenCV's frontal Haar cascade) draws: its side,
# and how far its centre lies above that of the landmarks' bounds, in geometric means of those
# bounds' sides. Medians over 14 faces; 13 of them gave 1.05 to 1.22, and 0.03 to 0.11.
_BOX_SIDE, _BOX_RISE = 1.17, 0.07
# Video this close to the model's frame rate keeps its own, since interpolation blurs the frames.
_RATE_TOLERANCE = 0.02
# A sample this many frame intervals after a frame is taken from it: containers round timestamps.
_TIME_TOLERANCE = 0.05
# rPPG-Toolbox adds this to the denominator of a normalised difference.
_DIFFERENCE_EPSILON = 1e-7


def face_box(landmarks: Floats, enlargement: float, bounds: Box) -> Box:
    """The square around a face that a model sees, cut to the picture's `bounds`.

    As in rPPG-Toolbox, a square that crosses the left or the top edge is moved inside instead.
    """
    low, high = landmarks.min(axis=0), landmarks.max(axis=0)
    size_px = float(np.sqrt(np.prod(high - low)))
    side_px = max(1, round(enlargement * _BOX_SIDE * size_px))
    corner = (low + high - side_px) / 2 - (0, _BOX_RISE * size_px)
    left, top = np.rint(corner).clip(min=0).astype(int).tolist()
    return Box(left, top, left + side_px, top + side_px).within(bounds)


def model_input(frames: Floats, settings: ModelSettings) -> Floats:
    """The model's input for a chunk of `frames` (time, row, column, RGB), in levels of 255.

    `frames` includes the frame after the chunk, which the last difference needs.
    """
    length = settings.chunk_length + settings.extra_frame
    forms = [_normalised(frames, form, length, settings.raw_white) for form in settings.data_type]
    stacked = np.concatenate(forms, axis=3)[None]
    if "N" not in (order := settings.data_format):
        order = "N" + order
    ordered = stacked.transpose(["NDHWC".index(axis) for axis in order])
    return np.ascontiguousarray(ordered, np.float32).reshape(settings.input_shape)


def _normalised(frames: Floats, form: DataType, length: int, raw_white: float) -> Floats:
    """The first `length` frames in one of rPPG-Toolbox's forms. Flat input gives zeros."""
    if form == "Raw":
        return frames[:length] * np.float32(raw_white / 255)
    if form == "Standardized":
        centred = frames[:length] - np.float32(frames[:length].mean(dtype=np.float64))
        return centred / np.float32(centred.std(dtype=np.float64) or 1)
    differences = np.zeros_like(frames)
    differences[:-1] = np.diff(frames, axis=0) / (frames[1:] + frames[:-1] + _DIFFERENCE_EPSILON)
    return differences[:length] / np.float32(differences[:-1].std(dtype=np.float64) or 1)


class WaveformStream:
    """The model's waveform for one unbroken run of face crops.

    Sample i of the waveform lies at `start_s + i / fs_hz`.
    """

    def __init__(
        self, settings: ModelSettings, predict: Predict, fs_hz: float, start_s: float, first: Floats
    ) -> None:
        self._settings, self._predict = settings, predict
        self._fs_hz, self._start_s = fs_hz, start_s
        self.last_s, self._last_crop = start_s, first
        # The latest resampled crops: a chunk, and the frame after it.
        self._buffer = deque([first], maxlen=settings.chunk_length + 1)
        self._samples = 1
        # The model's output for each chunk, by the chunk's first sample.
        self._outputs: dict[int, Floats] = {}

    def add(self, time_s: float, crop: Floats) -> None:
        """Take the next crop, and interpolate every sample between the last crop and this one."""
        while (time_s - self._start_s) * self._fs_hz >= self._samples - _TIME_TOLERANCE:
            sample_s = self._start_s + self._samples / self._fs_hz
            share = min(1.0, (sample_s - self.last_s) / (time_s - self.last_s))
            self._append(self._last_crop + np.float32(share) * (crop - self._last_crop))
        self.last_s, self._last_crop = time_s, crop

    def _append(self, crop: Floats) -> None:
        """Buffer one sample, and run the model if that completes a chunk."""
        self._buffer.append(crop)
        self._samples += 1
        first = self._samples - 1 - self._settings.chunk_length
        hop = self._settings.chunk_length - self._settings.chunk_overlap
        if first >= 0 and first % hop == 0:
            self._run_model(first)

    def _run_model(self, first: int) -> None:
        self._outputs[first] = self._predict(model_input(np.array(self._buffer), self._settings))

    def finish(self) -> tuple[Floats, Floats]:
        """The samples' times and the waveform. It is NaN if the run is shorter than a chunk."""
        length = self._settings.chunk_length
        time_s = self._start_s + np.arange(self._samples) / self._fs_hz
        if self._samples < length:
            return time_s, np.full(self._samples, np.nan)
        # The last chunk ends with the run, so that no frame is dropped and none is made up.
        self._buffer.append(self._buffer[-1])
        self._run_model(self._samples - length)
        indices = np.array(list(self._outputs))[:, None] + np.arange(length)
        waveform = overlap_add(np.array(list(self._outputs.values())), indices, self._samples)
        is_derivative = self._settings.label_type == "DiffNormalized"
        return time_s, _integrated(waveform) if is_derivative else waveform


def _integrated(differences: Floats) -> Floats:
    """The signal with these forward differences, without its linear trend. NaN stays NaN."""
    known = np.isfinite(differences)
    if not known.any():
        return differences
    steps = np.where(known, differences - differences[known].mean(), 0)
    return np.where(known, np.cumsum(steps) - steps, np.nan)


class ModelScheme(Scheme):
    """A region scheme whose only trace is a model's waveform, repeated in every channel.

    When the face is lost for longer than a bridged gap, the model starts again with a new box.
    """

    def __init__(self, settings: ModelSettings, predict: Predict, scene: Scene) -> None:
        super().__init__(scene)
        self._settings, self._predict = settings, predict
        self._applies = scene.channels == 3 or (scene.channels == 1 and settings.accepts_mono)
        keeps_rate = scene.fps and abs(scene.fps / settings.fs - 1) <= _RATE_TOLERANCE
        self._fs_hz = scene.fps if scene.fps and keeps_rate else settings.fs
        self._box: Box | None = None
        self._frames_with_box = 0
        self._stream: WaveformStream | None = None
        self._frame_times_s: list[float] = []
        self._runs: list[tuple[Floats, Floats]] = []

    def add(self, frame: Frame) -> None:
        """Crop the frame and pass it to the model's stream, which a long gap ends."""
        self._frame_times_s.append(frame.time_s)
        if self._stream and frame.time_s - self._stream.last_s > MAX_BRIDGED_GAP_S:
            self._end_run()
        if not self._applies or (crop := self._crop(frame)) is None:
            return
        if self._stream:
            self._stream.add(frame.time_s, crop)
        else:
            self._stream = WaveformStream(
                self._settings, self._predict, self._fs_hz, frame.time_s, crop
            )

    def _crop(self, frame: Frame) -> Floats | None:
        """The face or the skin box at the model's size (row, column, RGB); None if it is unseen."""
        box = self.scene.skin_box or self._follow_face(frame)
        if box is None or not box.width * box.height:
            return None
        size = (self._settings.resize_w, self._settings.resize_h)
        crop = cv2.resize(frame.picture.crop(box), size, interpolation=cv2.INTER_AREA)
        return np.broadcast_to(np.atleast_3d(crop), (*size[::-1], 3)).astype(np.float32)

    def _follow_face(self, frame: Frame) -> Box | None:
        """The box for this frame: the last one, unless there is none or it is due to move."""
        if frame.landmarks is None:
            return None
        settings = self._settings
        is_due = self._frames_with_box >= settings.dynamic_detection_frequency
        if self._stream is None or (settings.do_dynamic_detection and is_due):
            self._box = face_box(frame.landmarks, settings.large_box_coef, self.scene.bounds)
            self._frames_with_box = 0
        self._frames_with_box += 1
        return self._box

    def _end_run(self) -> None:
        if self._stream:
            self._runs.append(self._stream.finish())
        self._stream = None

    def finish(self) -> Measurements:
        """Interpolate each run's waveform back onto the times of the video's frames."""
        self._end_run()
        frame_s = np.array(self._frame_times_s)
        waveform = np.full(len(frame_s), np.nan, np.float32)
        for time_s, samples in self._runs:
            inside = (frame_s >= time_s[0]) & (frame_s < time_s[-1] + 0.9 / self._fs_hz)
            waveform[inside] = np.interp(frame_s[inside], time_s, samples)
        values = waveform[:, None, None].repeat(self.scene.channels, axis=2)
        return Measurements(values, WAVEFORM_GEOMETRY)
