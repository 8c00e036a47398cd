"""MediaPipe's face detector and Face Mesh, as two functions: `detect_faces` and `find_landmarks`.

Only MediaPipe's compiled bindings are loaded. Its Python package takes a second to import, because
it brings in matplotlib, audio and every other solution.
"""

import importlib.machinery
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any, NamedTuple, Self

import cv2
import numpy as np

from rppg.arrays import Floats
from rppg.face import mesh
from rppg.imaging.picture import Box, Bytes, Picture

_CORE = "mediapipe.python._framework_bindings"
_MODEL_SIDE_PX = 192
# The side of the view that Face Mesh expects, in face sizes.
_VIEW_SCALE = 1.5
# A dim view is amplified until its 98th percentile reaches this level, by at most `_MAX_GAIN`.
_BRIGHT_LEVEL = 160.0
_MAX_GAIN = 32.0

_GRAPH_HEADER = """
input_stream: "image" input_stream: "part" output_stream: "found"
executor {type: "ApplicationThreadExecutor"}
"""
_MESH_GRAPH = """
node {
  calculator: "FaceLandmarkCpu" input_stream: "IMAGE:image" input_stream: "ROI:part"
  output_stream: "LANDMARKS:found"
}
"""
_DETECTOR_GRAPH = """
node {
  calculator: "FaceDetectionFullRangeCpu" input_stream: "IMAGE:image"
  output_stream: "DETECTIONS:faces"
}
node {
  calculator: "ImagePropertiesCalculator" input_stream: "IMAGE:image" output_stream: "SIZE:size"
}
node {
  calculator: "DetectionsToRectsCalculator" input_stream: "DETECTIONS:faces"
  input_stream: "IMAGE_SIZE:size" output_stream: "NORM_RECTS:found"
  options {[mediapipe.DetectionsToRectsCalculatorOptions.ext] {
    rotation_vector_start_keypoint_index: 0 rotation_vector_end_keypoint_index: 1
    rotation_vector_target_angle_degrees: 0
  }}
}
"""
# Rectangles and landmarks are protocol buffers of floats alone, which NumPy reads far faster
# than the protobuf package does.
_FIELD = np.dtype([("tag", "u1"), ("value", "<f4")])
_LANDMARK = np.dtype([("header", "u2"), ("fields", _FIELD, 3)])
_WHOLE_IMAGE = np.array([(0x0D, 0.5), (0x15, 0.5), (0x1D, 1), (0x25, 1)], _FIELD).tobytes()

_stderr_lock = threading.Lock()
_per_thread = threading.local()


class Square(NamedTuple):
    """A square view of a picture, centred at (x, y) and rotated clockwise by `roll_rad`."""

    x: float
    y: float
    side_px: float
    roll_rad: float = 0.0

    @classmethod
    def around(cls, landmarks: Floats) -> Self:
        """The view in which Face Mesh finds these landmarks best."""
        across = landmarks[mesh.RIGHT_EYE[0], :2] - landmarks[mesh.LEFT_EYE[0], :2]
        roll_rad = float(np.arctan2(across[1], across[0]))
        rotation = _rotation(roll_rad)
        upright = landmarks[:, :2] @ rotation.T
        low, high = upright.min(axis=0), upright.max(axis=0)
        x, y = (low + high) / 2 @ rotation
        return cls(float(x), float(y), _VIEW_SCALE * float((high - low).max()), roll_rad)

    def to_picture(self, shares: Floats) -> Floats:
        """From (point, xy), 0 to 1 across and down the square, to the picture's pixels."""
        pixels: Floats = (shares - 0.5) * self.side_px @ _rotation(self.roll_rad) + (self.x, self.y)
        return pixels


def detect_faces(picture: Picture, view: Square) -> list[Square]:
    """A view around each face detected in `view`. A face must span a twelfth of its side."""
    found = _graph(_DETECTOR_GRAPH).run(_render(picture, view))
    if found is None:
        return []
    faces = []
    for message in _bindings()._packet_getter._get_serialized_proto_list(found):
        x, y, height, width, roll_rad = np.frombuffer(message, _FIELD, 5)["value"].tolist()
        centre = view.to_picture(np.array([x, y])).tolist()
        side_px = _VIEW_SCALE * max(height, width) * view.side_px
        faces.append(Square(centre[0], centre[1], side_px, view.roll_rad + roll_rad))
    return faces


def find_landmarks(picture: Picture, view: Square) -> Floats | None:
    """The landmarks (468, xyz) in pixels, z away from the camera; None if `view` has no face."""
    found = _graph(_MESH_GRAPH).run(_render(picture, view))
    if found is None:
        return None
    message = _bindings()._packet_getter._get_serialized_proto(found)
    shares = np.frombuffer(message, _LANDMARK, mesh.LANDMARKS)["fields"]["value"]
    points = np.column_stack([view.to_picture(shares[:, :2]), shares[:, 2] * view.side_px])
    return points.astype(np.float32)


def _rotation(roll_rad: float) -> Floats:
    """The matrix that rotates row vectors (xy) clockwise in the picture by `roll_rad`."""
    cos, sin = np.cos(roll_rad), np.sin(roll_rad)
    return np.array([[cos, sin], [-sin, cos]])


def _render(picture: Picture, view: Square) -> Bytes:
    """The view as the models take it: 8-bit RGB, with a dim picture brightened before rounding."""
    side = _MODEL_SIDE_PX
    corners = view.to_picture(np.array([[0.0, 0.0], [1, 0], [0, 1], [1, 1]]))
    box = Box.around(corners).within(picture.bounds)
    if min(box.width, box.height) < 2:
        return np.zeros((side, side, 3), np.uint8)
    shrink = min(1.0, side / view.side_px)
    size = np.maximum(1, np.rint(np.array([box.width, box.height]) * shrink))
    levels = picture.overview(box, int(size[0]), int(size[1]))
    sample = np.sort(levels[::12, ::12], axis=None)
    bright = float(sample[int(0.98 * len(sample))])
    gain = _BRIGHT_LEVEL / min(max(bright, _BRIGHT_LEVEL / _MAX_GAIN), _BRIGHT_LEVEL)
    image = cv2.convertScaleAbs(levels, alpha=gain)
    source = (corners[:3] - (box.left, box.top) + 0.5) * size / (box.width, box.height) - 0.5
    target = np.array([[0, 0], [side, 0], [0, side]]) - 0.5
    warp = cv2.getAffineTransform(source.astype(np.float32), target.astype(np.float32))
    image = cv2.warpAffine(image, warp, (side, side))
    return np.asarray(image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2RGB))


class _Graph:
    """A MediaPipe graph from one image to one packet, run on the calling thread."""

    def __init__(self, nodes: str) -> None:
        found: list[Any] = []
        self._found = found
        self._timestamp = 0
        self._graph = _bindings().calculator_graph.CalculatorGraph(
            graph_config=_GRAPH_HEADER + nodes
        )
        self._graph.observe_output_stream("found", lambda _, packet: found.append(packet))
        self._graph.start_run({})
        self._graph.wait_until_idle()
        # The mesh's last node logs when it first sees a face.
        self._may_log = nodes == _MESH_GRAPH

    def run(self, image: Bytes) -> Any | None:
        """The graph's output packet for `image`, or None if it found nothing."""
        with _silenced_stderr() if self._may_log else nullcontext():
            self._feed(image)
        self._may_log &= not self._found
        return self._found[0] if self._found else None

    def _feed(self, image: Bytes) -> None:
        """Send one image through the graph, and wait until any output is in `_found`."""
        bindings = _bindings()
        self._timestamp += 1
        self._found.clear()
        packet = bindings._packet_creator._create_image_frame_from_pixel_data(
            bindings.image_frame.ImageFormat.SRGB, image, True
        )
        part = bindings._packet_creator._create_proto("mediapipe.NormalizedRect", _WHOLE_IMAGE)
        self._graph.add_packet_to_input_stream("part", part.at(self._timestamp))
        self._graph.add_packet_to_input_stream("image", packet.at(self._timestamp))
        self._graph.wait_until_idle()


def _graph(nodes: str) -> _Graph:
    """This thread's instance of the graph, built on first use."""
    graphs: dict[str, _Graph] = vars(_per_thread)
    if nodes not in graphs:
        with _silenced_stderr():
            graphs[nodes] = _Graph(nodes)
    return graphs[nodes]


@cache
def _bindings() -> Any:
    """MediaPipe's compiled extension module, loaded without importing its Python package."""
    package = importlib.util.find_spec("mediapipe")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("No module named 'mediapipe'", name="mediapipe")
    folder = os.path.dirname(package.origin)
    if _CORE not in sys.modules:
        # Under its own name, so that a later `import mediapipe` does not load it a second time.
        spec = importlib.machinery.PathFinder.find_spec(_CORE, [os.path.join(folder, "python")])
        if spec is None or spec.loader is None:
            raise ImportError("This MediaPipe has no Face Mesh. Install mediapipe<=0.10.21.")
        sys.modules[_CORE] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[_CORE])
    sys.modules[_CORE].resource_util.set_resource_dir(os.path.dirname(folder))
    return sys.modules[_CORE]


@contextmanager
def _silenced_stderr() -> Iterator[None]:
    """Discard standard error: MediaPipe logs to it from C++, and no setting stops that."""
    with _stderr_lock, open(os.devnull, "wb") as nowhere:
        saved = os.dup(2)
        try:
            os.dup2(nowhere.fileno(), 2)
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
