"""Loading a trained model: an ONNX file or a Python function. No pickle is ever read."""

import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable
from functools import lru_cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from rppg.arrays import Floats
from rppg.methods import method_names
from schemas.errors import InputError, UsageError
from schemas.trained_models import ModelSettings, TrainedModel
from transforms.storage import files

if TYPE_CHECKING:
    from rppg.regions.scheme import Scene, Scheme

# A model's name is a method's name, which appears in paths and in lists with commas.
_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,62}")  # such as physnet-pure
_CHECKPOINT_SUFFIXES = {".pt", ".pth", ".pkl", ".pickle", ".ckpt", ".h5", ".keras", ".safetensors"}
# The protobuf encoding of the key "location", by which a tensor refers to another file.
_EXTERNAL_DATA_KEY = b"\x0a\x08location\x12"
_INPUT_TYPES = {
    "tensor(float)": np.float32,
    "tensor(float16)": np.float16,
    "tensor(double)": np.float64,
}


def resolve_model(name: str, settings: ModelSettings) -> TrainedModel:
    """The model with the digest of its files. Nothing is loaded or run."""
    if not _NAME.fullmatch(name):
        raise _error(name, "name it with lower-case letters, digits, '-' and '_' only.")
    if name in ("all", *method_names()):
        raise _error(name, "a method already has this name. Choose another.")
    if settings.file and files.suffix(settings.file) in _CHECKPOINT_SUFFIXES:
        raise _error(
            name,
            f"{settings.file} is a training checkpoint, which is never loaded. Export the model "
            "to ONNX, or load it in a function of your own and give that as function.",
        )
    return TrainedModel(name=name, settings=settings, digest=_digest(name, settings))


def check_model(model: TrainedModel) -> None:
    """Load the model and run it on one chunk of noise. Raises UsageError if either fails."""
    noise = np.random.default_rng(0).random(model.settings.input_shape, np.float32)
    try:
        output = _load(model)(noise)
    except InputError as error:
        raise UsageError(str(error)) from None
    if not np.isfinite(output).all():
        raise _error(model.name, "its output for a test input is not finite. Check its weights.")


def model_scheme(model: TrainedModel) -> "Callable[[Scene], Scheme]":
    """The constructor of the region scheme that runs this model."""
    from rppg.models.runner import ModelScheme

    return partial(ModelScheme, model.settings, _load(model))


def _error(name: str, problem: str) -> UsageError:
    return UsageError(f"[models.{name}]: {problem}")


def _digest(name: str, settings: ModelSettings) -> str:
    """The SHA-256 of the ONNX file, or one over the function's name, its file and its weights."""
    if settings.file and not settings.weights:
        return _file_digest(name, settings.file)
    module, _, function = (settings.function or "").rpartition(":")
    locations = [settings.file or _source_file(name, module), *settings.weights]
    parts = [function, *(_file_digest(name, location) for location in locations)]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def _file_digest(name: str, location: str) -> str:
    """The SHA-256 of a file of the model `name`. Raises UsageError if the file is missing."""
    if not files.exists(location) or files.is_folder(location):
        raise _error(name, f"there is no file {location}. Every worker must be able to read it.")
    digest = hashlib.sha256()
    for chunk in files.read_chunks(files.info(location)):
        digest.update(chunk)
    return digest.hexdigest()


def _source_file(name: str, module: str) -> str:
    """The file of a module that is given by its path or by its importable name."""
    if module.endswith(".py"):
        return module
    try:
        spec = importlib.util.find_spec(module)
    except Exception as error:
        raise _error(name, f"{module} cannot be imported: {error}") from error
    if spec is None or not spec.has_location or spec.origin is None:
        raise _error(
            name,
            f"there is no module {module}. Install it wherever Pulsemill runs, or give its file, "
            "as in function = 'my_model.py:predict'.",
        )
    return spec.origin


@lru_cache(maxsize=8)
def _load(model: TrainedModel) -> Callable[[Floats], Floats]:
    """The model as a function from its input to one value per frame, kept for this process."""
    name, settings = model.name, model.settings
    if _digest(name, settings) != model.digest:
        raise _error(name, "its files changed during the run, or differ on a worker. Run again.")
    # ONNX Runtime uploads telemetry unless this is set before its first import.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    call = _load_onnx(model, settings.file) if settings.file else _load_function(model)

    def predict(chunk: Floats) -> Floats:
        """Call the model. Raises InputError if it fails, or its output has the wrong shape."""
        try:
            result = call(chunk)
            first = result[0] if isinstance(result, tuple) else result
            output = np.array(first, np.float64)
        except Exception as error:
            raise InputError(
                f"[models.{name}]: it fails on {_describe_input(settings)}: {error}"
            ) from error
        if output.squeeze().shape != (settings.chunk_length,):
            raise InputError(
                f"[models.{name}]: it returns an array of shape {output.shape}, but one value for "
                f"each of {settings.chunk_length} frames is needed. Check chunk_length and "
                "extra_frame, and make the waveform the model's first output."
            )
        return np.where(np.isfinite(output), output, np.nan).ravel()

    return predict


def _describe_input(settings: ModelSettings) -> str:
    return f"an input of shape {settings.input_shape} ({settings.data_format})"


def _load_onnx(model: TrainedModel, location: str) -> Callable[[Floats], Any]:
    """A function that feeds the graph's only input and returns its first output."""
    name, settings = model.name, model.settings
    session = _open_session(name, location)
    inputs = session.get_inputs()
    if len(inputs) != 1 or inputs[0].type not in _INPUT_TYPES:
        found = ", ".join(f"{each.name}: {each.type}" for each in inputs) or "none"
        raise _error(
            name,
            f"{location} must have one input of floating-point frames, and has: {found}. Wrap "
            "the model before exporting it, or use function.",
        )
    (declared,), shape = inputs, settings.input_shape
    # rPPG-Toolbox's trainers merge N into D for the networks that take four axes.
    if len(declared.shape) == 4 and settings.data_format.startswith("ND"):
        shape = shape[1:]
    fits = len(declared.shape) == len(shape) and all(
        size == given or not isinstance(size, int)
        for size, given in zip(declared.shape, shape, strict=True)
    )
    if declared.shape and not fits:
        raise _error(
            name,
            f"{location} takes an input of shape {tuple(declared.shape)}, but the settings give "
            f"{_describe_input(settings)}. Check data_format, chunk_length, data_type, resize_h "
            "and resize_w.",
        )
    outputs, dtype = [session.get_outputs()[0].name], _INPUT_TYPES[declared.type]
    return lambda chunk: session.run(
        outputs, {declared.name: chunk.reshape(shape).astype(dtype, copy=False)}
    )[0]


def _open_session(name: str, location: str) -> Any:
    """An ONNX Runtime session on one CPU thread, since workers already fill the cores."""
    try:
        import onnxruntime
    except ImportError:
        raise _error(
            name, "an ONNX file needs ONNX Runtime: pip install 'pulsemill[onnx]'."
        ) from None
    onnxruntime.disable_telemetry_events()
    content = files.read_bytes(location)
    if _EXTERNAL_DATA_KEY in content:
        raise _error(
            name,
            f"{location} keeps its weights in other files, which its digest would not cover. "
            "Export it as one file; in PyTorch, with external_data=False.",
        )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # Errors are raised, so they need not be printed too.
    try:
        return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise _error(
            name, f"{location} is not an ONNX model that can be run. Export it again. ({error})"
        ) from error


def _load_function(model: TrainedModel) -> Callable[[Floats], Any]:
    """Import the user's function. Raises UsageError if its module fails or lacks it."""
    module_name, _, function_name = (model.settings.function or "").rpartition(":")
    try:
        if module_name.endswith(".py"):
            module = _import_file(module_name, f"_pulsemill_model_{model.digest}")
        else:
            module = import_module(module_name)
    except Exception as error:
        raise _error(
            model.name,
            f"importing {module_name} fails with {type(error).__name__}: {error}. Whatever it "
            "needs must be installed wherever Pulsemill runs.",
        ) from error
    function: Callable[[Floats], Any] | None = getattr(module, function_name, None)
    if not callable(function):
        raise _error(model.name, f"{module_name} has no function {function_name}.")
    return function


def _import_file(path: str, module_name: str) -> object:
    """Import a Python file under a name of its own, without changing the import path."""
    spec = importlib.util.spec_from_loader(module_name, loader=None)
    assert spec is not None
    module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
    module.__file__ = path
    # Compiled from the source, as cached bytecode can miss an edit that the digest has seen.
    exec(compile(files.read_bytes(path), path, "exec"), vars(module))
    return module
