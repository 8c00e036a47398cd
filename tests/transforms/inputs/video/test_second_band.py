import cv2
import numpy as np
import pytest

from schemas.errors import InputError
from schemas.recording import Source
from tests.support.videos import extract, face_mean, lossless, portrait, staged
from transforms.stages.extraction import plan_extraction

VIEW = staged((260, 200), (portrait(180), 40, 10))[:, :, 0].astype(np.float32)
MOVED = cv2.warpAffine(VIEW, np.array([[1.2, 0, -14.5], [0, 1.2, 6.3]]), (300, 260))


def band(folder, name, view, start_s, fps, frames, nm):
    time_s = start_s + np.arange(frames) / fps
    light = 0.8 + 0.1 * np.sin(2 * np.pi * (time_s % 10))
    images = [(view * 257 * level).clip(0).astype(np.uint16) for level in light]
    path = lossless(folder / f"{name}.mkv", images, stored="gray16le", given="gray16le")
    (folder / f"{name}.csv").write_text("".join(f"{time:.6f}\n" for time in time_s))
    return Source(path=str(path), timestamps=str(folder / f"{name}.csv"), wavelength_nm=nm)


@pytest.mark.parametrize("scheme", ["grid", "forehead"])
def test_bands_of_other_rates_starts_and_views_are_aligned(tmp_path, scheme):
    first = band(tmp_path, "first", VIEW, 1.7e9, 10, 20, 780)
    second = band(tmp_path, "second", MOVED / 2, 1.7e9 + 0.47, 24, 48, 900)
    traces, facts = extract(first, second, scheme=scheme)
    assert (facts.modality, traces.wavelengths_nm) == ("two-band", (780, 900))
    assert traces.valid.tolist() == [False] * 5 + [True] * 15
    assert any("does not cover" in warning for warning in facts.warnings)
    ratios = (traces.values[:, :, 1] / traces.values[:, :, 0])[traces.valid]
    assert np.nanmedian(np.abs(ratios - 0.5)) < 0.001
    view = plan_extraction((first, second), [scheme]).video.second_band.view
    assert np.dot([[90, 60, 1], [170, 140, 1]], view) == pytest.approx(
        np.array([[93.5, 78.3], [189.5, 174.3]]), abs=0.1
    )
    # The light swings by 12%, and cancels only if the bands are of the same moment.
    assert np.nanmean(ratios, axis=1).std() < 0.001


def test_aligned_bands_stay_exactly_aligned(tmp_path):
    sources = [band(tmp_path, name, VIEW, 0, 10, 4, None) for name in ("first", "second")]
    traces, facts = extract(*sources)
    assert face_mean(traces)[:, 0] == pytest.approx(face_mean(traces)[:, 1], abs=1e-6)
    assert facts.warnings == ()


def test_bands_of_different_sessions_are_refused(tmp_path):
    first = band(tmp_path, "first", VIEW, 1.7e9, 10, 4, 780)
    with pytest.raises(InputError, match=r"second\.mkv: .*\+3600.0 s .*do not overlap"):
        extract(first, band(tmp_path, "second", VIEW, 1.7e9 + 3600, 10, 4, 900))
