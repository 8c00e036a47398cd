"""A study's settings, from `study.toml`, flags or arguments, and each method as it will run."""

import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from rppg.method import AnyMethod
from rppg.methods import get_method, method_names
from rppg.models.method import model_method
from schemas.analysis import Analysis
from schemas.errors import InputError, UsageError, suggest
from schemas.events import EventsLayout
from schemas.recording import Recording
from schemas.settings import (
    DEFAULT_METHOD,
    PROTOCOLS,
    PUBLISHED_PROTOCOL,
    MethodSettings,
    StudySettings,
)
from schemas.store import MethodRun
from schemas.trained_models import ModelSettings
from transforms.inputs.discovery.search import discover
from transforms.inputs.models import resolve_model
from transforms.inputs.parsing.text import read_text
from transforms.storage import files


def load_settings(source: str, overrides: Mapping[str, Any]) -> StudySettings:
    """The settings for `source`, an input or a study file, with every path made absolute.

    Paths in a study file are relative to it. Overrides that are None count as not given.
    """
    location = files.absolute(source)
    is_study_file = files.suffix(location) == ".toml"
    fields: dict[str, Any] = {"input": location}
    if is_study_file:
        folder = files.parent(location)
        fields = with_absolute_paths({"input": ".", **_read_toml(location)}, folder)
    given = {name: value for name, value in overrides.items() if value is not None}
    if "scheduler" in given:
        fields.pop("slurm", None)
    fields |= with_absolute_paths(given)
    has_out = "out" in fields
    settings = StudySettings.parse({"out": "", **fields}, location if is_study_file else "")
    if not has_out:
        where = f'give --out DIR or set out = "DIR" in {location}' if is_study_file else "--out DIR"
        raise UsageError(f"Name a folder for the results: {where}.")
    if settings.out == settings.input:
        raise UsageError(f"{settings.out} is the input. Name another folder for the results.")
    return settings


def _read_toml(location: str) -> dict[str, Any]:
    """The keys of a study file. Raises `UsageError` if it cannot be read or parsed."""
    try:
        return tomllib.loads(read_text(location))
    except InputError as error:
        raise UsageError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(
            f"{location} is not valid TOML: {error}. Text needs straight quotes, numbers a "
            "decimal point, and paths forward slashes."
        ) from None


def with_absolute_paths(fields: Mapping[str, Any], folder: str | None = None) -> dict[str, Any]:
    """Settings whose paths are relative to a study file's `folder`, or else the working folder."""

    def absolute(path: str) -> str:
        # A study file may have been written on Windows.
        return files.absolute(path.replace("\\", "/") if folder else path, folder)

    changed = dict(fields)
    for name, value in fields.items():
        if name in ("input", "out", "ca_file", "cert_file", "key_file") and isinstance(value, str):
            changed[name] = absolute(value)
        elif name == "tls" and isinstance(value, Mapping):
            changed[name] = with_absolute_paths(value, folder)
        elif name == "models" and isinstance(value, Mapping):
            changed[name] = {
                model: ModelSettings.parse(table, f"[models.{model}]").anchored(absolute)
                for model, table in value.items()
            }
    return changed


def study_recordings(settings: StudySettings, *, allow_absent: bool = False) -> list[Recording]:
    """The recordings that `discover` finds, with `[events]` applied to their events files."""
    recordings = discover(settings.input, skip=settings.out, allow_absent=allow_absent)
    if settings.events is None:
        return recordings
    return [_with_events_layout(recording, settings.events) for recording in recordings]


def _with_events_layout(recording: Recording, defaults: EventsLayout) -> Recording:
    """The recording with `defaults` for whatever its own events layout does not state."""
    if (events := recording.events) is None:
        return recording
    layout = (events.layout or EventsLayout()).with_defaults(defaults)
    return recording.model_copy(update={"events": events.model_copy(update={"layout": layout})})


def resolve_methods(settings: MethodSettings) -> tuple[MethodRun, ...]:
    """Each chosen method with its windows, band and options. "all" includes the trained models."""
    # Options are checked even for a method that this run leaves out.
    for name in settings.options:
        _method_run(name, settings)
    every = [*method_names(), *settings.models]
    named = [each for name in settings.methods for each in (every if name == "all" else [name])]
    return tuple(_method_run(name, settings) for name in dict.fromkeys(named))


def method_of(run: MethodRun) -> AnyMethod:
    """The method that `run` runs: a built-in or installed one, or a trained model."""
    return model_method(run.model) if run.model else get_method(run.name)


def alignment_method(methods: Sequence[MethodRun]) -> MethodRun:
    """The method whose beats align references: the default, even if it is not among `methods`."""
    band = methods[0].analysis.band
    settings = MethodSettings(band_bpm=(band.low_bpm, band.high_bpm))
    return next(m for m in (*methods, *resolve_methods(settings)) if m.name == DEFAULT_METHOD)


def _method_run(name: str, settings: MethodSettings) -> MethodRun:
    """A method or trained model with the options, regions and windows that it will get."""
    model = resolve_model(name, settings.models[name]) if name in settings.models else None
    if model is None and settings.models and name not in method_names():
        hint = suggest(name, [*method_names(), *settings.models])
        raise UsageError(f"Unknown method '{name}'. {hint}")
    method: AnyMethod = model_method(model) if model else get_method(name)
    options, regions = method.options, method.regions
    if settings.protocol == PUBLISHED_PROTOCOL:
        options, regions = method.published_options or options, method.published_regions or regions
    if given := settings.options.get(method.name):
        options = type(options).parse(options.model_dump() | given, f"[options.{method.name}]")
    return MethodRun(
        name=method.name,
        version=method.version,
        summary=method.summary,
        citation=method.citation,
        regions=regions,
        analysis=_analysis(settings, method.published),
        options=options.model_dump(mode="json"),
        model=model,
    )


def _analysis(settings: MethodSettings, published: Analysis) -> Analysis:
    """The protocol's windows and band, with the settings that override them."""
    presets = {**PROTOCOLS, PUBLISHED_PROTOCOL: published}
    if settings.protocol in presets:
        fields = presets[settings.protocol].model_dump()
    elif settings.protocol in method_names():
        fields = get_method(settings.protocol).published.model_dump()
    else:
        hint = suggest(settings.protocol, [*presets, *method_names()])
        raise UsageError(f"Unknown protocol '{settings.protocol}'. {hint}")
    fields |= settings.model_dump(include={"window_s", "hop_s", "rate"}, exclude_none=True)
    if settings.band_bpm:
        fields["band"] = dict(zip(("low_bpm", "high_bpm"), settings.band_bpm, strict=True))
    return Analysis.parse(fields, "")
