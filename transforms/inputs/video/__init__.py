"""Reading frames: video files, image sequences and MAT files, with their times."""

from importlib import import_module

from schemas.errors import RunError

try:
    import_module("cv2")
except ImportError as error:
    # MediaPipe brings in the desktop build of OpenCV, which pip may put over the headless one.
    raise RunError(
        f"OpenCV does not load: {error}. On a machine with no screen, put its headless build back: "
        "pip install --force-reinstall --no-deps 'opencv-python-headless>=4.10,<4.12'"
    ) from error
