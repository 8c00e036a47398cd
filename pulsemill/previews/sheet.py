"""Drawing frames with their measured cells, above a timeline that shows the gaps."""

import cv2
import numpy as np

from rppg.arrays import Floats, true_runs
from rppg.imaging.picture import Box, Bytes, Picture
from transforms.inputs.video.annotated_frames import AnnotatedFrame, MeasuredVideo

WIDTH_PX = 1280
_TILES, _GUTTER_PX = 12, 4
_TALLEST_TILE_PX = 400
# Cells that span less of a frame than this get a close-up as well.
_SMALL_SHARE, _CLOSE_UP_SHARE = 0.2, 0.45
_DIM_LEVEL = 100
# Blue, green, red. Colour-blind readers can tell them apart.
_Colour = tuple[int, int, int]
_MEASURED, _GAP, _OTHER = (233, 180, 86), (0, 94, 213), (66, 228, 240)
_INK, _PAPER, _UNSEEN = (48, 36, 27), (255, 255, 255), (211, 203, 197)
_SUBPIXEL_BITS = 4


def contact_sheet(video: MeasuredVideo) -> Bytes:
    """Twelve annotated frames above the timeline, as (row, column, BGR)."""
    bounds = video.plan.bounds
    columns = 4 if bounds.width >= bounds.height else 6
    width_px = min(
        WIDTH_PX // columns - _GUTTER_PX, _TALLEST_TILE_PX * bounds.width // bounds.height
    )
    times_s = video.representative_times_s(_TILES)
    tiles = [draw_frame(frame, max(width_px, 2)) for frame in video.annotated_frames(times_s)]
    pitch_px = len(tiles[0]) + _GUTTER_PX if tiles else 0
    sheet = np.full((-(-len(tiles) // columns) * pitch_px, WIDTH_PX, 3), _PAPER, np.uint8)
    for number, tile in enumerate(tiles):
        top, left = number // columns * pitch_px, number % columns * (WIDTH_PX // columns)
        sheet[top : top + len(tile), left : left + tile.shape[1]] = tile
    return np.vstack([sheet, timeline(video, times_s, WIDTH_PX)])


def draw_frame(frame: AnnotatedFrame, width_px: int) -> Bytes:
    """One frame with its cells, its time and a box around each other face, as BGR."""
    bounds = frame.picture.bounds
    image = _with_cells(frame, bounds, width_px)
    scale = width_px / bounds.width
    if len(frame.cells):
        points = frame.cells.reshape(-1, 2)
        if (span_px := float(np.ptp(points, axis=0).max())) < _SMALL_SHARE * bounds.width:
            _add_close_up(image, frame, Box.around(points, span_px / 8).within(bounds))
    for face in frame.others:
        left, top, right, bottom = Box.around(scale * face[:, :2])
        cv2.rectangle(image, (left, top), (right, bottom), _OTHER, 2)
        x, y = face[:, :2].mean(axis=0)
        _label(image, f"{x:.0f},{y:.0f}", (min(left, width_px - 90), bottom), _INK, _OTHER)
    if len(frame.cells):
        _label(image, _format_time(frame.time_s), (0, 0), _PAPER, _INK)
    else:
        cv2.rectangle(image, (0, 0), (width_px - 1, len(image) - 1), _GAP, 5)
        _label(image, f"{_format_time(frame.time_s)} not measured", (0, 0), _PAPER, _GAP)
    return image


def timeline(video: MeasuredVideo, marks_s: Floats, width_px: int) -> Bytes:
    """A bar of measured time and gaps, with a tick at each of `marks_s` and a legend, as BGR."""
    bar = np.full((64, width_px, 3), _PAPER, np.uint8)
    first_s, last_s = video.time_s[[0, -1]].tolist()

    def x_of(time_s: float) -> int:
        return 4 + int((time_s - first_s) / max(last_s - first_s, 1e-9) * (width_px - 9))

    bar[10:24, 4:-4] = _UNSEEN
    for traces in video.stretches:
        bar[10:24, x_of(traces.time_s[0]) : x_of(traces.time_s[-1]) + 1] = _MEASURED
        for gap in true_runs(~traces.valid):
            start_s, end_s = traces.time_s[[gap.start, gap.stop - 1]]
            bar[10:24, x_of(start_s) : x_of(end_s) + 1] = _GAP
    for time_s in marks_s:
        cv2.line(bar, (x_of(time_s), 3), (x_of(time_s), 14), _INK, 2)
    _label(bar, _format_time(first_s), (0, 26), _INK, _PAPER)
    _label(
        bar, _format_time(last_s), (width_px - 9 * len(_format_time(last_s)) - 4, 26), _INK, _PAPER
    )
    key = {"measured": _MEASURED, "gap": _GAP, "other face, at x,y": _OTHER}
    if len(video.stretches) > 1:
        key["not looked at"] = _UNSEEN
    left, bounds = 4, video.plan.bounds
    for name, colour in key.items():
        bar[48:60, left : left + 12] = colour
        left = _label(bar, name, (left + 14, 45), _INK, _PAPER) + 12
    _label(bar, f"{bounds.width}x{bounds.height} pixels", (left, 45), _INK, _PAPER)
    return bar


def _with_cells(frame: AnnotatedFrame, box: Box, width_px: int) -> Bytes:
    """The part of the frame inside `box`, scaled to `width_px`, with the cells outlined."""
    scale = width_px / box.width
    image = _brightened(frame.picture, box, width_px, max(2, round(scale * box.height)))
    corners = ((frame.cells - (box.left, box.top) + 0.5) * scale - 0.5) * 2**_SUBPIXEL_BITS
    outlines = list(np.rint(corners).astype(np.int32))
    cv2.polylines(image, outlines, True, _MEASURED, 1, cv2.LINE_AA, _SUBPIXEL_BITS)
    return image


def _add_close_up(image: Bytes, frame: AnnotatedFrame, box: Box) -> None:
    """Draw an enlargement of `box` in the lower corner of `image` that is further from it."""
    side_px = _CLOSE_UP_SHARE * min(image.shape[:2])
    if min(box.width, box.height, side_px) >= 4:
        inset = _with_cells(frame, box, max(2, int(side_px * min(1, box.width / box.height))))
        inset = np.pad(inset, ((1, 1), (1, 1), (0, 0)), constant_values=255)[: len(image)]
        on_left = box.left + box.right > frame.picture.bounds.width
        columns = slice(inset.shape[1]) if on_left else slice(-inset.shape[1], None)
        image[-len(inset) :, columns] = inset


def _brightened(picture: Picture, box: Box, width_px: int, height_px: int) -> Bytes:
    """A resized crop as 8-bit BGR, amplified if it is dim."""
    levels = picture.overview(box, width_px, height_px)
    gain = max(1.0, _DIM_LEVEL / max(float(np.quantile(levels[::4, ::4], 0.98)), 1.0))
    order = cv2.COLOR_RGB2BGR if levels.ndim == 3 else cv2.COLOR_GRAY2BGR
    return np.asarray(cv2.cvtColor(cv2.convertScaleAbs(levels, alpha=gain), order), np.uint8)


def _label(image: Bytes, text: str, at: tuple[int, int], ink: _Colour, paper: _Colour) -> int:
    """Write text with its top left corner `at`, and return the x at which it ends."""
    font, size = cv2.FONT_HERSHEY_SIMPLEX, 0.45
    left, top = max(at[0], 0), min(at[1], len(image) - 18)
    right = left + cv2.getTextSize(text, font, size, 1)[0][0] + 6
    cv2.rectangle(image, (left, top), (right, top + 17), paper, cv2.FILLED)
    cv2.putText(image, text, (left + 3, top + 13), font, size, ink, 1, cv2.LINE_AA)
    return right


def _format_time(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s, 1), 60)
    return f"{minutes:.0f}:{seconds:04.1f}"
