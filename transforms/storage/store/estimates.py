"""Estimates, and the blocks of a long recording's estimate, as NumPy archives."""

import io
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from rppg.beats.tracker import TrackedBeats
from rppg.dsp.windows import Windows
from rppg.estimation import BlockResult, Estimate
from rppg.method import Rates
from schemas.errors import NotApplicableError
from transforms.storage.store.artifacts import Artifact

_PER_WINDOW, _SERIES = "per_window.", "series."


def write_estimate(artifact: Artifact, estimate: Estimate) -> None:
    """Store an estimate's arrays in the artifact, and its scalars as the artifact's facts."""
    windows, beats, height = estimate.windows, estimate.guided_beats, estimate.head_height
    arrays = {
        "start_s": windows.start_s,
        **vars(estimate.rates),
        "pulse": estimate.pulse.astype(np.float32),
        "instantaneous_bpm": estimate.instantaneous_bpm,
        "head_height": None if height is None else height.astype(np.float32),
    }
    if beats is not None:
        arrays |= {
            "beats": beats.rows(),
            "measurement_noise_s": beats.measurement_noise_s,
            "interval_draws_s": beats.interval_draws_s,
        }
    facts = {
        "window_s": windows.length_s,
        "hop_s": windows.hop_s,
        "fs_hz": estimate.fs_hz,
        "pulse_start_s": estimate.start_s,
        "counted": estimate.counted,
    }
    artifact.save(_pack(arrays), facts)


def write_not_applicable(artifact: Artifact, reason: str) -> None:
    artifact.save(_pack({}), {"not_applicable": reason})


def read_estimate(artifact: Artifact) -> Estimate:
    """Read an estimate of any release. Raises `NotApplicableError` if that was what was stored."""
    facts = artifact.marker.facts
    if "not_applicable" in facts:
        raise NotApplicableError(facts["not_applicable"])
    arrays = _unpack(artifact)
    return Estimate(
        Windows(arrays["start_s"], facts["window_s"], facts["hop_s"]),
        Rates(
            **{field.name: arrays[field.name] for field in fields(Rates) if field.name in arrays}
        ),
        facts["fs_hz"],
        arrays["pulse"].astype(np.float64),
        arrays.get("instantaneous_bpm"),
        facts.get("pulse_start_s", 0.0),
        arrays.get("head_height"),
        _beats(arrays),
        facts.get("counted", False),
    )


def _beats(arrays: Mapping[str, Any]) -> TrackedBeats | None:
    """The tracked beats, if the method stored any. Release 0.2 stored no posterior draws."""
    if "beats" not in arrays:
        return None
    optional = (arrays.get(name) for name in ("measurement_noise_s", "interval_draws_s"))
    return TrackedBeats(*arrays["beats"], *optional)


def write_block(artifact: Artifact, result: BlockResult) -> None:
    """Store one block's result until all blocks of the recording can be joined."""
    arrays: dict[str, Any] = {"has_face": result.has_face, "usable": result.usable}
    for prefix, group in ((_PER_WINDOW, result.per_window), (_SERIES, result.series)):
        arrays |= {prefix + name: values for name, values in group.items()}
    artifact.save(_pack(arrays))


def read_block(artifact: Artifact) -> BlockResult:
    """Read what `write_block` stored."""
    arrays = _unpack(artifact)
    per_window, series = (
        {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
        for prefix in (_PER_WINDOW, _SERIES)
    )
    return BlockResult(arrays["has_face"], arrays["usable"], per_window, series)


def _pack(arrays: Mapping[str, Any]) -> bytes:
    archive = io.BytesIO()
    np.savez(archive, **{name: values for name, values in arrays.items() if values is not None})
    return archive.getvalue()


def _unpack(artifact: Artifact) -> dict[str, Any]:
    with np.load(io.BytesIO(artifact.read()), allow_pickle=False) as archive:
        return dict(archive)
