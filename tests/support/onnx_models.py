"""Small ONNX models whose answer is known."""

import onnx
from onnx import TensorProto, helper


def green_model(path, shape, data_format, *, channel=1, gain=-1.0):
    """Write a model that returns `gain` times the mean of one channel in each frame."""
    axes = [data_format.index(axis) for axis in "CHW"]
    constants = [
        helper.make_tensor("channel", TensorProto.INT64, [1], [channel]),
        helper.make_tensor("gain", TensorProto.FLOAT, [], [gain]),
    ]
    nodes = [
        helper.make_node("Gather", ["frames", "channel"], ["one"], axis=axes[0]),
        helper.make_node("ReduceMean", ["one"], ["mean"], axes=axes, keepdims=0),
        helper.make_node("Mul", ["mean", "gain"], ["waveform"]),
    ]
    graph = helper.make_graph(
        nodes,
        "green",
        [helper.make_tensor_value_info("frames", TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info("waveform", TensorProto.FLOAT, None)],
        constants,
    )
    onnx.save(
        helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8), path
    )
    return str(path)


def green_settings(path, **changes):
    """Write a small model of the mean green's derivative. Returns its `[models.NAME]` table."""
    return {
        "file": green_model(path, (1, 3, 32, 8, 8), "NCDHW"),
        "preset": "physnet",
        "chunk_length": 32,
        "resize_h": 8,
        "resize_w": 8,
        **changes,
    }
