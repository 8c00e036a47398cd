"""open-rppg's PhysNet (Yu et al., 2019) as an ONNX graph, built from its Keras weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from benchmarks.trained_model.in_open_rppg import BLOCKS
from rppg.arrays import Floats

# The network's `[models.NAME]` table. The package crops closely, and follows the face.
SETTINGS = {
    "resize_h": 32,
    "resize_w": 32,
    "large_box_coef": 1.0,
    "do_dynamic_detection": True,
    "dynamic_detection_frequency": 1,
    "chunk_length": 128,
    "data_format": "NCDHW",
    "data_type": "Raw",
    "raw_white": 1.0,
    "label_type": "Standardized",
    "citation": "Yu et al., 2019",
}
# The max pooling (time, row, column) that follows a block.
_POOLING = {
    "ConvBlock1": (1, 2, 2),
    "ConvBlock3": (2, 2, 2),
    "ConvBlock5": (2, 2, 2),
    "ConvBlock7": (1, 2, 2),
}


def physnet(weights: Mapping[str, Floats]) -> onnx.ModelProto:
    """The graph for `weights`, which are named by block and by their order within it."""
    nodes: list[onnx.NodeProto] = []
    constants: list[TensorProto] = []

    def node(operator: str, *inputs: str | Floats, **attributes: Any) -> str:
        names = []
        for value in inputs:
            if not isinstance(value, str):
                constants.append(numpy_helper.from_array(value, f"constant{len(constants)}"))
            names.append(value if isinstance(value, str) else constants[-1].name)
        nodes.append(helper.make_node(operator, names, [f"value{len(nodes)}"], **attributes))
        return str(nodes[-1].output[0])

    def standardised(x: str, axes: list[int]) -> str:
        centred = node("Sub", x, node("ReduceMean", x, axes=axes))
        sd = node("Sqrt", node("ReduceMean", node("Mul", centred, centred), axes=axes))
        return node("Div", centred, node("Add", sd, np.array(1e-6, np.float32)))

    def kernel(block: str) -> Floats:
        """Keras keeps the two channel axes last, and in the opposite order."""
        return weights[f"{block}.0"].transpose(4, 3, 0, 1, 2)

    x = standardised("frames", [2, 3, 4])
    for block in BLOCKS:
        bias, *batch_statistics = (weights[f"{block}.{index}"] for index in range(1, 6))
        if is_decoder := block.startswith("upsample"):
            x = node("ConvTranspose", x, kernel(block), bias, strides=(2, 1, 1), pads=(1, 0, 0) * 2)
        else:
            x = node("Conv", x, kernel(block), bias, auto_pad="SAME_UPPER")
        x = node("BatchNormalization", x, *batch_statistics, epsilon=1e-3)
        x = node("Elu" if is_decoder else "Relu", x)
        if block in _POOLING:
            x = node("MaxPool", x, kernel_shape=_POOLING[block], strides=_POOLING[block])
    x = node("ReduceMean", x, axes=[3, 4])
    x = standardised(node("Conv", x, kernel("convBlock10"), weights["convBlock10.1"]), [2])
    graph = helper.make_graph(
        nodes,
        "physnet",
        [helper.make_tensor_value_info("frames", TensorProto.FLOAT, (1, 3, 128, 32, 32))],
        [helper.make_tensor_value_info(x, TensorProto.FLOAT, (1, 1, 128, 1, 1))],
        constants,
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
