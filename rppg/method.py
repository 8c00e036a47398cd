"""The contract of a method: a pure function of traces and settings, in two parts.

`analyse` processes one block of windows independently, so that blocks can run on different workers.
`track` is the cheap sequential part. It is called once for each unbroken run of usable windows, so
no rate is carried across a gap.
"""

from collections.abc import Callable, Mapping
from dataclasses import InitVar, dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from rppg.arrays import Bools, Floats, Ints, Texts
from rppg.dsp.spectrum import power_spectra
from rppg.dsp.windows import Windows
from rppg.traces import Clip
from schemas.analysis import Analysis, Band
from schemas.model import Model
from schemas.recording import Modality

COLOUR: frozenset[Modality] = frozenset({"rgb"})
ANY_MODALITY: frozenset[Modality] = frozenset({"rgb", "mono", "two-band"})

# A spectral peak that holds this share of the power is called reliable.
RELIABLE_PEAK_SHARE = 0.75
# Half the width of that peak, for windows of 10 s and longer.
PEAK_HALF_WIDTH_BPM = 6.0
# Shorter windows widen the peak by at most this factor. A wider peak would hold most of the power
# of pure noise, so very short windows are never reliable.
_MAX_WIDENING = 1.25

Options = TypeVar("Options", bound=Model)
PerWindow = Mapping[str, Floats]


class MethodOptions(Model):
    """The base class of a method's options.

    Declare each option as a pydantic field with a default. Users set options in the table
    ``[options.METHOD]`` of ``study.toml``. Instances are immutable.

    Raises
    ------
    ValueError
        If an option is unknown, or its value is invalid.

    Examples
    --------
    >>> class Smoothing(pulsemill.MethodOptions):
    ...     span_s: float = 0.2
    >>> Smoothing(span_s=0.5).span_s
    0.5
    """


class NoOptions(MethodOptions):
    """For a method with nothing to set."""


@dataclass(frozen=True)
class Block:
    """The input of a method's `analyse`: windows, and the traces that cover them.

    Parameters
    ----------
    clip : Clip
        Evenly sampled traces that extend `Method.context_s` seconds beyond the windows on either
        side, as far as the recording allows.
    windows : Windows
        The windows to analyse. `start_s`, `centre_s` and `end_s` are in seconds on the recording's
        clock, and ``len(windows)`` is their number.
    band : Band
        The range of heart rates to search, limited to what the frame rate can show.

    Examples
    --------
    >>> def analyse(block, options):
    ...     green = block.clip.mean()[:, 1]
    ...     pulse = pulsemill.within_band(-green, block.clip.fs_hz, block.band)
    ...     return pulsemill.peak_evidence(block, pulse, segments=pulse[block.indices])
    """

    clip: Clip
    windows: Windows
    band: Band

    @property
    def indices(self) -> Ints:
        """(window, sample): `signal[block.indices]` cuts a signal of the clip into windows."""
        return self.windows.indices(len(self.clip), self.clip.fs_hz, self.clip.start_s)


@dataclass(frozen=True)
class Guide:
    """The input of the beat tracker, with one value per sample of the clip."""

    # The waveform in which to count beats.
    pulse: Floats
    # The approximate heart rate.
    rate_bpm: Floats
    # 1, or less where an artefact was attenuated. None means 1 throughout.
    artefact_weight: Floats | None = None
    # The name of `artefact_weight` in release 0.2.
    calm: InitVar[Floats | None] = None

    def __post_init__(self, calm: Floats | None) -> None:
        if self.artefact_weight is None:
            weight = np.ones(len(self.pulse)) if calm is None else calm
            object.__setattr__(self, "artefact_weight", weight)


@dataclass(frozen=True)
class Evidence:
    """The output of a method's `analyse` for one block.

    Parameters
    ----------
    per_window : mapping of str to ndarray
        Whatever the method's `track` needs, with one row per window of the block. The other axes
        must be the same in every block. The default `track` needs ``hr_bpm`` and ``quality``.
    pulse : ndarray of shape (time,)
        The pulse waveform in any unit, with one value per sample of the clip. It should rise with
        blood volume if the method can determine the sign.
    instantaneous_bpm : ndarray of shape (time,), optional
        The heart rate at each sample, in beats per minute, if the method estimates one.
    guide : Guide, optional
        A waveform and an approximate rate for the beat tracker. With a guide, `track` also receives
        ``rate_draws_bpm`` of shape (window, draw), the rate drawn from the tracker's posterior, and
        ``fit``, the share of power that the beat template explains. Unless spectral peaks are
        requested, it receives ``counted_bpm`` (the draws' median) and ``miscount`` (the expected
        number of miscounted beats) as well.

    Examples
    --------
    >>> per_window = {"hr_bpm": np.array([72.0]), "quality": np.array([0.9])}
    >>> pulsemill.Evidence(per_window, pulse=np.zeros(300)).per_window["hr_bpm"]
    array([72.])
    """

    per_window: PerWindow
    pulse: Floats
    instantaneous_bpm: Floats | None = None
    guide: Guide | None = None


@dataclass(frozen=True)
class Rates:
    """The output of a method's `track`: arrays with one value per window.

    Parameters
    ----------
    hr_bpm : ndarray of float
        The heart rate in beats per minute, or NaN where there is none.
    quality : ndarray of float
        From 0 to 1; higher is better.
    reliable : ndarray of bool
        Whether the rate can be trusted.
    doubt : ndarray of str, optional
        Why a window is not reliable: a value of the `doubt` column, such as ``"motion"``. Ignored
        for reliable windows. The default is ``"weak_pulse"``, or ``"no_signal"`` without a rate.
    hr_low_bpm, hr_high_bpm : ndarray of float, optional
        The ends of the rate's 95% interval, if the method gives one.

    Examples
    --------
    >>> quality = np.array([0.9, 0.2])
    >>> rates = pulsemill.Rates(np.array([72.0, 95.0]), quality, reliable=quality > 0.5)
    >>> rates.columns()["doubt"].tolist()
    [None, 'weak_pulse']
    """

    hr_bpm: Floats
    quality: Floats
    reliable: Bools
    doubt: Texts | None = None
    hr_low_bpm: Floats | None = None
    hr_high_bpm: Floats | None = None

    def columns(self) -> dict[str, Any]:
        """The arrays by column name of the `rates` table; `doubt` is None where reliable."""
        unexplained = np.where(np.isfinite(self.hr_bpm), "weak_pulse", "no_signal")
        doubt = (unexplained if self.doubt is None else self.doubt).astype(object)
        doubt[self.reliable] = None
        low_bpm, high_bpm = (
            np.where(np.isfinite(self.hr_bpm), np.nan if end_bpm is None else end_bpm, np.nan)
            for end_bpm in (self.hr_low_bpm, self.hr_high_bpm)
        )
        return {**vars(self), "doubt": doubt, "hr_low_bpm": low_bpm, "hr_high_bpm": high_bpm}


def keep_peaks(evidence: PerWindow, windows: Windows, band: Band, options: Model) -> Rates:
    """The default `track`: each window keeps the rate and quality from `peak_evidence`."""
    quality = evidence["quality"]
    return Rates(evidence["hr_bpm"], quality, quality >= RELIABLE_PEAK_SHARE)


def peak_evidence(block: Block, pulse: Floats, segments: Floats | None = None) -> Evidence:
    """Take each window's rate from the highest peak of its power spectrum.

    Parameters
    ----------
    block : Block
        The block that `analyse` was given.
    pulse : ndarray of shape (time,)
        The pulse waveform, with one value per sample of ``block.clip``.
    segments : ndarray of shape (window, sample), optional
        A separate waveform for each window. By default, the windows are cut from `pulse`.

    Returns
    -------
    Evidence
        With ``hr_bpm`` and ``quality`` per window, as the default `track` expects. The quality is
        the share of the power near the rate and its second harmonic.

    Examples
    --------
    >>> def analyse(block, options):
    ...     green = block.clip.mean()[:, 1]
    ...     pulse = pulsemill.within_band(-green, block.clip.fs_hz, block.band)
    ...     return pulsemill.peak_evidence(block, pulse)
    """
    windowed = pulse[block.indices] if segments is None else segments
    hr_bpm = power_spectra(windowed, block.clip.fs_hz, block.band).peak_bpm()
    return Evidence({"hr_bpm": hr_bpm, "quality": peak_share(block, windowed, hr_bpm)}, pulse)


def peak_share(block: Block, segments: Floats, hr_bpm: Floats) -> Floats:
    """The share of each segment's power that lies near `hr_bpm` or its second harmonic.

    `segments` is (window, sample). Power is summed over a wider range than the searched band.
    Otherwise noise would score highly in a narrow band, and drift at the band's lower edge.
    """
    fs_hz = block.clip.fs_hz
    measured = Band(
        low_bpm=max(10, 0.75 * block.band.low_bpm),
        high_bpm=min(max(block.band.high_bpm, Band().high_bpm), 30 * fs_hz),
    )
    widening = min(max(10 / block.windows.length_s, 1.0), _MAX_WIDENING)
    spectra = power_spectra(segments, fs_hz, measured)
    share = spectra.share_near(np.nan_to_num(hr_bpm), PEAK_HALF_WIDTH_BPM * widening, harmonic=True)
    # A maximum at the edge of the band is the slope of a peak that lies outside the band.
    is_inside = (hr_bpm > block.band.low_bpm + 1) & (hr_bpm < block.band.high_bpm - 1)
    return np.where(is_inside, share, 0.0)


@dataclass(frozen=True, kw_only=True)
class Method(Generic[Options]):
    """A way of estimating heart rate from traces. For a simple one, use `waveform_method`.

    Parameters
    ----------
    name : str
        The name that ``--methods`` and the tables use.
    version : int, default 1
        Raise it whenever results change: stored estimates of this method are then recomputed.
    summary : str
        One line that describes the method.
    citation : str, optional
        The paper's authors and year.
    analyse : callable
        ``analyse(block, options)`` returns the `Evidence` of one `Block`. It must not depend on
        other blocks.
    track : callable, optional
        ``track(per_window, windows, band, options)`` returns the `Rates` of one unbroken run of
        windows. The default keeps the rates that `peak_evidence` found.
    options : MethodOptions
        The default options.
    published : Analysis, optional
        The paper's windows and band, which the ``published`` protocol uses.
    published_options : MethodOptions, optional
        The paper's options, where they differ from the defaults.
    published_regions : str, optional
        The paper's region scheme, where it differs from `regions`.
    regions : str, default "grid"
        The region scheme to extract from video. Precomputed traces stand in for any scheme.
    min_regions : int, default 1
        With fewer regions, the method is reported as not applicable.
    accepts : frozenset of {"rgb", "mono", "two-band"}, default all
        The kinds of input to which the method applies.
    context_s : float, default 10
        Seconds of traces that `analyse` receives before a block's first window and after its last.

    Examples
    --------
    >>> def analyse(block, options):
    ...     green = block.clip.mean()[:, 1]
    ...     pulse = pulsemill.within_band(-green, block.clip.fs_hz, block.band)
    ...     return pulsemill.peak_evidence(block, pulse)
    >>> method = pulsemill.Method(
    ...     name="my-green",
    ...     summary="The green channel",
    ...     analyse=analyse,
    ...     options=pulsemill.MethodOptions(),
    ...     accepts=frozenset({"rgb"}),
    ... )
    >>> method.regions
    'grid'
    """

    name: str
    version: int = 1
    summary: str
    citation: str = ""
    analyse: Callable[[Block, Options], Evidence]
    track: Callable[[PerWindow, Windows, Band, Options], Rates] = keep_peaks
    options: Options
    published: Analysis = field(default_factory=Analysis)
    published_options: Options | None = None
    published_regions: str | None = None
    regions: str = "grid"
    min_regions: int = 1
    accepts: frozenset[Modality] = ANY_MODALITY
    context_s: float = 10.0


AnyMethod = Method[Any]


def waveform_method(
    name: str,
    waveform: Callable[[Clip, Band], Floats],
    *,
    summary: str,
    citation: str = "",
    version: int = 1,
    accepts: frozenset[Modality] = ANY_MODALITY,
    published: Analysis | None = None,
) -> Method[NoOptions]:
    """Make a method from a function that turns traces into a pulse waveform.

    Each window's rate is the highest peak of the waveform's power spectrum.

    Parameters
    ----------
    name : str
        The name that ``--methods`` and the tables use.
    waveform : callable
        ``waveform(clip, band)`` returns an array with one value per sample of the `Clip`.
    summary : str
        One line that describes the method.
    citation : str, optional
        The paper's authors and year.
    version : int, default 1
        Raise it whenever results change: stored estimates of this method are then recomputed.
    accepts : frozenset of {"rgb", "mono", "two-band"}, default all
        The kinds of input to which the method applies.
    published : Analysis, optional
        The paper's windows and band, which the ``published`` protocol uses.

    Returns
    -------
    Method
        A method without options.

    Examples
    --------
    >>> def green_less_red(clip, band):
    ...     red, green, _ = np.log(clip.mean()).T
    ...     return pulsemill.within_band(red - green, clip.fs_hz, band)
    >>> method = pulsemill.waveform_method(
    ...     "green-red", green_less_red, summary="Green less red", accepts=frozenset({"rgb"})
    ... )
    >>> method.name
    'green-red'
    """
    return Method(
        name=name,
        version=version,
        summary=summary,
        citation=citation,
        analyse=lambda block, _: peak_evidence(block, waveform(block.clip, block.band)),
        options=NoOptions(),
        published=published or Analysis(),
        accepts=accepts,
    )
