"""Run by the Python of open-rppg's own environment, since its package is called `rppg` too.

`in_open_rppg.py VIDEO CROPS.npy OUT.npz` saves PhysNet's weights, and the package's own raw
waveforms for the video and for the face crops.
"""

import os
import sys
from importlib import import_module

import numpy as np

BLOCKS = (*(f"ConvBlock{number}" for number in range(1, 10)), "upsample", "upsample2")


def main(video: str, crops: str, out: str) -> None:
    # The package imports ONNX Runtime, which uploads telemetry unless this is set.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    package = import_module("rppg")
    folder = package.__path__[0]
    network, _ = import_module("rppg.models").load_PhysNet(
        f"{folder}/weights/physnet.rlap.weights.h5"
    )
    saved = {
        f"{block}.{index}": np.asarray(array, np.float32)
        for block in (*BLOCKS, "convBlock10")
        for index, array in enumerate(getattr(network, block).get_weights())
    }
    model = package.Model("PhysNet.rlap")
    model.process_faces_tensor(np.load(crops), fps=30.0)
    saved["of_crops"] = np.asarray(model.signal_buff["bvp"], np.float32)
    model.process_video(video)
    saved["of_video"], saved["of_video_time_s"] = map(np.asarray, model.bvp(raw=True))
    np.savez(out, **saved)


if __name__ == "__main__":
    main(*sys.argv[1:])
