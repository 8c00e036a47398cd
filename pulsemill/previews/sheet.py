"""Drawing frames with the skin that was measured, a timeline of the gaps, and the face enlarged."""

import cv2
import numpy as np
from numpy.typing import NDArray

from rppg.arrays import Floats, true_runs
from rppg.imaging.picture import Box, Bytes, Picture
from transforms.inputs.video.annotated_frames import AnnotatedFrame, MeasuredVideo
from transforms.inputs.video.cell_weights import cell_weights

WIDTH_PX = 1280
_TILES, _GUTTER_PX = 12, 4
_TALLEST_TILE_PX = 400
# The side of each of the two large pictures of the face.
_PORTRAIT_PX = 480
# Skin that spans less of a frame than this gets an inset, of this share of the frame's side.
_SMALL_SHARE, _CLOSE_UP_SHARE = 0.2, 0.45
_DIM_LEVEL = 100
# Blue, green, red. Colour-blind readers can tell them apart.
_Colour = tuple[int, int, int]
_MEASURED, _GAP, _OTHER = (233, 180, 86), (0, 94, 213), (66, 228, 240)
_LITTLE_WEIGHT = (167, 121, 204)
_INK, _PAPER, _UNSEEN = (48, 36, 27), (255, 255, 255), (211, 203, 197)
_SUBPIXEL_BITS = 4
# Below this fraction of the full weight, a cell is drawn as counting for little.
_MIN_WEIGHT = 0.2
# The opacity of the colour on a cell of full weight.
_OPACITY = 0.7


def contact_sheet(video: MeasuredVideo) -> Bytes:
    """Twelve annotated frames, the timeline, and the face enlarged, as (row, column, BGR)."""
    bounds, weights = video.plan.bounds, cell_weights(video.stretches)
    columns = 4 if bounds.width >= bounds.height else 6
    width_px = min(
        WIDTH_PX // columns - _GUTTER_PX, _TALLEST_TILE_PX * bounds.width // bounds.height
    )
    times_s = video.representative_times_s(_TILES)
    tiles: list[Bytes] = []
    clearest: AnnotatedFrame | None = None
    for frame in video.annotated_frames(times_s):
        tiles.append(draw_frame(frame, weights, max(width_px, 2)))
        if len(frame.cells) and (clearest is None or _clarity(frame) > _clarity(clearest)):
            clearest = frame
    pitch_px = max(map(len, tiles), default=0) + _GUTTER_PX
    sheet = np.full((-(-len(tiles) // columns) * pitch_px, WIDTH_PX, 3), _PAPER, np.uint8)
    for number, tile in enumerate(tiles):
        top, left = number // columns * pitch_px, number % columns * (WIDTH_PX // columns)
        sheet[top : top + len(tile), left : left + tile.shape[1]] = tile
    portraits = [] if clearest is None else [_portraits(clearest, weights)]
    return np.vstack([sheet, timeline(video, times_s, WIDTH_PX), *portraits])


def _clarity(frame: AnnotatedFrame) -> float:
    """Highest for a frame whose face is wholly in the picture and turned to the camera."""
    return len(frame.cells) * (1 - frame.turned)


def _portraits(frame: AnnotatedFrame, weights: Floats | None) -> Bytes:
    """The measured skin enlarged twice, outlined and then coloured by weight, beside a legend."""
    row = np.full((_PORTRAIT_PX + 2 * _GUTTER_PX, WIDTH_PX, 3), _PAPER, np.uint8)
    box = _around_skin(frame)
    width_px = max(2, _PORTRAIT_PX * box.width // max(box.width, box.height))
    outlined, coloured = (_crop(frame.picture, box, width_px)[:_PORTRAIT_PX] for _ in range(2))
    corners = _corners(frame, box, width_px)
    _outline(outlined, corners, thickness_px=2)
    _colour_by_weight(coloured, corners, _weights_of(frame, weights))
    for left, image in ((0, outlined), (_PORTRAIT_PX + _GUTTER_PX, coloured)):
        row[-len(image) :, left : left + width_px] = image
    _label(row, _format_time(frame.time_s), (0, len(row) - len(outlined)), _PAPER, _INK)
    legend: list[tuple[_Colour | None, str]] = [(_MEASURED, "Measured")]
    if weights is not None:
        legend = [
            (_MEASURED, "Skin that carries weight: the"),
            (None, "stronger the blue, the more"),
            (_LITTLE_WEIGHT, "Measured, but counts for little:"),
            (None, "hair, brows, skin that moves"),
        ]
    legend += [(_PAPER, "Uncoloured: not measured,"), (None, "such as eyes and lips")]
    left, top = 2 * _PORTRAIT_PX + 5 * _GUTTER_PX, 0
    for colour, text in legend:
        top += 20 if colour is None else 34
        if colour is not None:
            cv2.rectangle(row, (left, top + 2), (left + 14, top + 16), colour, cv2.FILLED)
            cv2.rectangle(row, (left, top + 2), (left + 14, top + 16), _INK, 1)
        _label(row, text, (left + 20, top), _INK, _PAPER)
    return row


def draw_frame(frame: AnnotatedFrame, weights: Floats | None, width_px: int) -> Bytes:
    """One frame with its skin, its time and a box around each other face, as BGR."""
    bounds = frame.picture.bounds
    image = _with_skin(frame, weights, bounds, width_px)
    scale = width_px / bounds.width
    if len(frame.cells):
        span_px = float(np.ptp(frame.squares.reshape(-1, 2), axis=0).max())
        if span_px < _SMALL_SHARE * bounds.width:
            _add_close_up(image, frame, weights)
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
    for start_s, end_s in np.clip(video.pauses_s, first_s, last_s):
        bar[10:24, x_of(start_s) : x_of(end_s)] = _GAP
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
    if len(video.stretches) > len(video.parts):
        key["not looked at"] = _UNSEEN
    left, bounds = 4, video.plan.bounds
    for name, colour in key.items():
        bar[48:60, left : left + 12] = colour
        left = _label(bar, name, (left + 14, 45), _INK, _PAPER) + 12
    _label(bar, f"{bounds.width}x{bounds.height} pixels", (left, 45), _INK, _PAPER)
    return bar


def _with_skin(frame: AnnotatedFrame, weights: Floats | None, box: Box, width_px: int) -> Bytes:
    """The part of the frame inside `box`, scaled, with the skin that carries weight marked."""
    image = _crop(frame.picture, box, width_px)
    cell_weights = _weights_of(frame, weights)
    corners = _corners(frame, box, width_px)[cell_weights >= _MIN_WEIGHT]
    _fill(image, corners, _MEASURED, np.full(len(corners), _OPACITY / 2))
    _outline(image, corners)
    return image


def _weights_of(frame: AnnotatedFrame, weights: Floats | None) -> Floats:
    """The weight of each of the frame's squares; 1 if the weights are not known."""
    return np.ones(len(frame.cells)) if weights is None else weights[frame.cells]


def _corners(frame: AnnotatedFrame, box: Box, width_px: int) -> NDArray[np.int32]:
    """The frame's squares in a crop of `box` that is `width_px` wide, in OpenCV's fixed point."""
    corners = (frame.squares - (box.left, box.top) + 0.5) * width_px / box.width - 0.5
    return np.asarray(np.rint(corners * 2**_SUBPIXEL_BITS), np.int32)


def _colour_by_weight(image: Bytes, corners: NDArray[np.int32], weights: Floats) -> None:
    """Tint each cell by its weight, and outline those that carry enough to count."""
    counts = weights >= _MIN_WEIGHT
    _fill(image, corners[counts], _MEASURED, _OPACITY * weights[counts])
    _fill(image, corners[~counts], _LITTLE_WEIGHT, np.full((~counts).sum(), _OPACITY * 0.7))
    _outline(image, corners[counts])


def _fill(image: Bytes, corners: NDArray[np.int32], colour: _Colour, opacities: Floats) -> None:
    """Blend a colour into each square, with that square's opacity."""
    alpha = np.zeros(image.shape[:2], np.float32)
    for square, opacity in zip(corners, opacities.tolist(), strict=True):
        cv2.fillConvexPoly(alpha, square, [opacity], shift=_SUBPIXEL_BITS)
    image[:] = image + alpha[:, :, None] * (np.array(colour) - image)


def _outline(image: Bytes, corners: NDArray[np.int32], thickness_px: int = 1) -> None:
    """Draw the border of the area that the squares cover, and of the holes in it."""
    covered = np.zeros(image.shape[:2], np.uint8)
    for square in corners:
        cv2.fillConvexPoly(covered, square, [1], shift=_SUBPIXEL_BITS)
    borders, _ = cv2.findContours(covered, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    cv2.drawContours(image, borders, -1, _MEASURED, thickness_px)


def _around_skin(frame: AnnotatedFrame) -> Box:
    """A square around the measured skin, with a margin, cut to the picture."""
    points = frame.squares.reshape(-1, 2)
    centre, half_px = (
        (points.min(axis=0) + points.max(axis=0)) / 2,
        np.ptp(points, axis=0).max() / 2,
    )
    corners = np.array([centre - half_px, centre + half_px])
    return Box.around(corners, 0.35 * half_px).within(frame.picture.bounds)


def _add_close_up(image: Bytes, frame: AnnotatedFrame, weights: Floats | None) -> None:
    """Draw an enlargement of the skin in the lower corner of `image` that is further from it."""
    box, side_px = _around_skin(frame), _CLOSE_UP_SHARE * min(image.shape[:2])
    if min(box.width, box.height, side_px) >= 4:
        width_px = max(2, int(side_px * min(1, box.width / box.height)))
        inset = _with_skin(frame, weights, box, width_px)
        inset = np.pad(inset, ((1, 1), (1, 1), (0, 0)), constant_values=255)[: len(image)]
        on_left = box.left + box.right > frame.picture.bounds.width
        columns = slice(inset.shape[1]) if on_left else slice(-inset.shape[1], None)
        image[-len(inset) :, columns] = inset


def _crop(picture: Picture, box: Box, width_px: int) -> Bytes:
    """The part of a picture inside `box`, scaled, as 8-bit BGR. A dim one is amplified."""
    height_px = max(2, round(width_px * box.height / box.width))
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
