"""Real video files made from arrays, and faces to put in them."""

from fractions import Fraction
from functools import cache

import av
import cv2
import matplotlib
import numpy as np

from rppg.regions.joining import join_segments
from schemas.recording import Source
from transforms.stages.extraction import (
    ExtractionPlan,
    extract_segment,
    merge_facts,
    plan_extraction,
)


def write_video(
    path,
    images,
    *,
    codec="libx264",
    stored="yuv420p",
    given=None,
    fps=10,
    stamps_ms=None,
    rotation=None,
    options=None,
    container_options=None,
    tags=None,
    sound_s=None,
    pixel_aspect=None,
):
    """`given` is the arrays' pixel format and `stored` the file's."""
    with av.open(str(path), "w", options=container_options or {}) as container:
        fast = {"preset": "veryfast", "crf": "12"} if codec == "libx264" else {}
        stream = container.add_stream(codec, fps, {**fast, **(options or {})})
        stream.pix_fmt = stored
        container.metadata.update(tags or {})
        sound = sound_s and container.add_stream("aac", 8000, layout="mono")
        if stamps_ms is not None:
            stream.codec_context.time_base = Fraction(1, 1000)
        if pixel_aspect:
            stream.codec_context.sample_aspect_ratio = Fraction(pixel_aspect)
        if rotation:
            stream.set_display_rotation(rotation)
        for number, image in enumerate(images):
            if number == 0:
                stream.height, stream.width = image.shape[:2]
            frame = av.VideoFrame.from_ndarray(
                np.ascontiguousarray(image), given or ("rgb24" if image.ndim == 3 else "gray")
            )
            frame.time_base = stream.codec_context.time_base or 1 / Fraction(fps)
            frame.pts = number if stamps_ms is None else stamps_ms[number]
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
        if sound:
            silence = np.zeros((1, round(8000 * sound_s)), np.float32)
            frame = av.AudioFrame.from_ndarray(silence, "fltp", "mono")
            frame.sample_rate, frame.pts = 8000, 0
            container.mux([*sound.encode(frame), *sound.encode()])
    return path


def lossless(path, images, **settings):
    stored = "bgr0" if images[0].ndim == 3 else "gray"
    return write_video(path, images, **{"codec": "ffv1", "stored": stored, **settings})


def numbered(frames):
    """Tiny frames that spell their number in eight bars."""
    bits = (np.arange(frames)[:, None] >> np.arange(8)) & 1
    rows = (40 + 160 * bits).astype(np.uint8).repeat(16, axis=1)
    return [np.broadcast_to(row[None, :, None], (48, 128, 3)) for row in rows]


def number_in(picture):
    bars = picture.crop(picture.bounds)[24, 8::16, 0]
    return int((bars > 120) @ (1 << np.arange(8)))


@cache
def portrait(side_px=160):
    """A square RGB portrait whose face is about half as wide as it."""
    image = cv2.imread(f"{matplotlib.get_data_path()}/sample_data/grace_hopper.jpg")
    return cv2.resize(image[20:420, 60:460, ::-1], (side_px, side_px), interpolation=cv2.INTER_AREA)


def two_people(shared_data):
    """Square RGB portraits of two different people, 190 pixels wide."""
    images = (cv2.imread(str(shared_data / "faces" / f"{n}_03.jpg")) for n in ("001", "004"))
    return [cv2.resize(i[:, :, ::-1], (190, 190), interpolation=cv2.INTER_AREA) for i in images]


def staged(size_px, *placed):
    """A grey room of (width, height) with each (image, x, y) in it, to a fraction of a pixel."""
    room = np.full((*size_px[::-1], 3), 120, np.uint8)
    for image, x, y in placed:
        move = np.array([[1, 0, x], [0, 1, y]], float)
        cv2.warpAffine(image, move, size_px, room, cv2.INTER_CUBIC, cv2.BORDER_TRANSPARENT)
    return room


def extract(*sources, scheme="grid", **fields):
    """The joined parts and the facts of paths (with `fields`) or of `Source`s."""
    sources = tuple(s if isinstance(s, Source) else Source(path=str(s), **fields) for s in sources)
    plan = ExtractionPlan.model_validate_json(plan_extraction(sources, [scheme]).model_dump_json())
    segments = [extract_segment(plan, index) for index in range(plan.segments)]
    facts = merge_facts(plan, [segment.facts for segment in segments])
    parts = list(join_segments(segment.traces[scheme] for segment in segments))
    return parts[0] if len(parts) == 1 else parts, facts


def face_mean(traces):
    """(time, channel), over the cells that are seen whenever the face is."""
    whole = np.isfinite(traces.values[traces.valid]).all(axis=(0, 2))
    return traces.values[:, whole].mean(axis=1, dtype=np.float64)


def write_tracks(path, tracks, fps=10):
    """A video with one track for each title in `tracks`, which maps it to its images."""
    with av.open(str(path), "w") as container:
        streams = []
        for title, images in tracks.items():
            stream = container.add_stream("libx264", fps, {"preset": "ultrafast", "crf": "12"})
            stream.height, stream.width = images[0].shape[:2]
            stream.metadata["title"] = title
            streams.append(stream)
        for number, images in enumerate(zip(*tracks.values(), strict=True)):
            for stream, image in zip(streams, images, strict=True):
                frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), "rgb24")
                frame.pts, frame.time_base = number, 1 / Fraction(fps)
                container.mux(stream.encode(frame))
        for stream in streams:
            container.mux(stream.encode())
    return path


def write_resizing(path, runs, fps=10):
    """A WebM whose frames change size, as a browser writes. `runs` are lists of RGB images."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libvpx", fps)
        stream.height, stream.width = runs[0][0].shape[:2]
        number = 0
        for images in runs:
            encoder = av.CodecContext.create("libvpx", "w")
            encoder.height, encoder.width = images[0].shape[:2]
            encoder.pix_fmt, encoder.time_base = "yuv420p", 1 / Fraction(fps)
            encoder.bit_rate, encoder.options = 2_000_000, {"deadline": "realtime"}
            for image in images:
                frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), "rgb24")
                frame.pts, number = number, number + 1
                for packet in encoder.encode(frame):
                    packet.stream = stream
                    container.mux(packet)
    return path
