"""A study's settings, from `study.toml`, flags or arguments, and each method as it will run."""

import tomllib
from collections.abc import Mapping
from typing import Any

from rppg.method import AnyMethod
from rppg.methods import get_method, method_names
from schemas.analysis import Analysis
from schemas.errors import InputError, UsageError, suggest
from schemas.settings import PROTOCOLS, PUBLISHED_PROTOCOL, MethodSettings, StudySettings
from schemas.store import MethodRun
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
        fields = _anchored({"input": ".", **_read_toml(location)}, folder)
    given = {name: value for name, value in overrides.items() if value is not None}
    if "scheduler" in given:
        fields.pop("slurm", None)
    fields |= _anchored(given, None)
    has_out = "out" in fields
    settings = StudySettings.parse({"out": "", **fields}, location if is_study_file else "")
    if not has_out:
        where = f'give --out DIR or set out = "DIR" in {location}' if is_study_file else "--out DIR"
        raise UsageError(f"Name a folder for the results: {where}.")
    if settings.out == settings.input:
        raise UsageError(f"{settings.out} is the input. Name another folder for the results.")
    return settings


def _read_toml(location: str) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(location))
    except InputError as error:
        raise UsageError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(
            f"{location} is not valid TOML: {error}. Text needs straight quotes, numbers a "
            "decimal point, and paths forward slashes."
        ) from None


def _anchored(fields: Mapping[str, Any], folder: str | None) -> dict[str, Any]:
    anchored = dict(fields)
    for name, value in fields.items():
        if name in ("input", "out", "ca_file", "cert_file", "key_file") and isinstance(value, str):
            # A study file may have been written on Windows.
            anchored[name] = files.absolute(value.replace("\\", "/") if folder else value, folder)
        elif name == "tls" and isinstance(value, Mapping):
            anchored[name] = _anchored(value, folder)
    return anchored


def resolve_methods(settings: MethodSettings) -> tuple[MethodRun, ...]:
    # Options are checked even for a method that this run leaves out.
    for name in settings.options:
        _method_run(get_method(name), settings)
    named = [each for n in settings.methods for each in (method_names() if n == "all" else [n])]
    return tuple(_method_run(get_method(name), settings) for name in dict.fromkeys(named))


def _method_run(method: AnyMethod, settings: MethodSettings) -> MethodRun:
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
    )


def _analysis(settings: MethodSettings, published: Analysis) -> Analysis:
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
