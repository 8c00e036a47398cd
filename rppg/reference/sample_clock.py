"""Recovering the sample times of a waveform that was stamped as its radio packets arrived.

A chest strap samples on a steady crystal clock, but the receiving computer stamps each packet
after a delay that varies. Beats that are timed by those stamps inherit the variation. Here the
samples are timed by their count, and the stamps give only the clock's rate, its offset and the
places where packets were lost. A delay is never negative, so all three are estimated from the
lower envelope of the stamps (as in Moon, Skelly and Towsley, 1999).

The "lag" of a sample is its stamp less the time that its count implies.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rppg.arrays import Floats, Ints
from rppg.reference.signal import typical_step_s

# A rise of the lag that lasts this long is lost data. A shorter one is a delay that was made up.
_RECOVERY_S = 30.0
# The short-term jitter of the stamps is measured over blocks of this length.
_JITTER_BLOCK_S = 2.0
# A change of the clock's rate is followed on this time scale, far slower than any heart rhythm.
_DRIFT_BLOCK_S = 300.0
_MIN_PACKETS = 8
_BISECTIONS = 50


class CountedTimes(NamedTuple):
    """Sample times, and the delay of the stamps beyond the least, at its 95th percentile."""

    time_s: Floats
    delay_s: float


def is_stamped_by_packet(stamps_s: Floats) -> bool:
    """Whether the stamps were given to whole packets, and not to each sample as it was taken."""
    return _shared_stamp_starts(stamps_s) is not None or _has_backdated_packets(stamps_s)


def times_by_count(stamps_s: Floats, nominal_hz: float | None = None) -> CountedTimes:
    """The times of evenly taken samples, on the clock of their finite `stamps_s`.

    `nominal_hz` is kept as the sampling rate unless the stamps contradict it.
    """
    stamped = _stamped_samples(stamps_s)
    if len(stamped) < _MIN_PACKETS or stamps_s[-1] <= stamps_s[0]:
        return CountedTimes(stamps_s, 0.0)
    arrival_s = stamps_s[stamped] - stamps_s[0]
    edges = [0, *_losses(stamped, arrival_s), len(stamped)]
    runs = [slice(first, end) for first, end in pairwise(edges)]
    step_s = _sampling_step_s(stamped, arrival_s, runs, nominal_hz)
    lag_s = arrival_s - stamped * step_s
    time_s = np.arange(len(stamps_s)) * step_s
    firsts = [0, *(_packet_start(stamps_s, stamped, edge) for edge in edges[1:-1]), len(stamps_s)]
    for run, (first, end) in zip(runs, pairwise(firsts), strict=True):
        time_s[first:end] += _least_lag_s(stamped[run] * step_s, lag_s[run], time_s[first:end])
    delay_s = float(np.quantile(arrival_s - time_s[stamped], 0.95))
    return CountedTimes(stamps_s[0] + time_s, delay_s)


def _shared_stamp_starts(stamps_s: Floats) -> Ints | None:
    """The first sample of each packet, if most samples have almost the stamp of the one before."""
    starts = np.flatnonzero(np.diff(stamps_s, prepend=-np.inf) > typical_step_s(stamps_s) / 4)
    return starts if _MIN_PACKETS <= len(starts) <= 0.6 * len(stamps_s) else None


def _has_backdated_packets(stamps_s: Floats) -> bool:
    """Whether the stamps are even within packets of one size, and jump either way between them.

    Lab Streaming Layer stamps a packet's last sample on arrival, and counts back from there.
    """
    steps_s = np.diff(stamps_s)
    if len(steps_s) < _MIN_PACKETS:
        return False
    errors_s = steps_s - (usual_s := np.median(steps_s))
    # Rounding the stamps to milliseconds changes a step by up to one.
    jumps = np.flatnonzero(np.abs(errors_s) > max(0.3 * usual_s, 1.5e-3))
    # Lost samples make long steps only.
    if len(jumps) < _MIN_PACKETS or np.mean(errors_s[jumps] < 0) < 0.1:
        return False
    spacings = np.diff(jumps)
    size = np.bincount(spacings).argmax()
    return bool(size > 2 and np.mean(spacings % size == 0) > 0.8)


def _stamped_samples(stamps_s: Floats) -> Ints:
    """The indices of the samples that the stamps belong to.

    A packet arrives after its last sample. Evenly spaced stamps are no arrival times but a coarse
    clock, such as one of whole seconds, and belong to the first sample that bears each.
    """
    if (starts := _shared_stamp_starts(stamps_s)) is None:
        return np.arange(len(stamps_s))
    steps_s = np.diff(stamps_s[starts])
    usual_s = np.median(steps_s)
    if np.quantile(np.abs(steps_s - usual_s), 0.9) < 0.005 * usual_s:
        # The recording may have started part-way through the first tick of that clock.
        return starts[1:]
    return np.append(starts[1:] - 1, len(stamps_s) - 1)


def _packet_start(stamps_s: Floats, stamped: Ints, packet: int) -> int:
    """The first sample after the longest step of the stamps that precedes this packet's."""
    previous = stamped[packet - 1]
    return int(previous + 1 + np.diff(stamps_s[previous : stamped[packet] + 1]).argmax())


def _losses(stamped: Ints, arrival_s: Floats) -> list[int]:
    """The indices into `stamped` before which data was lost: the lag jumps, and stays higher."""
    counts, steps_s = np.diff(stamped), np.diff(arrival_s)
    # A first estimate of the time per sample, from the steps that are no stall, burst or loss.
    step_s = np.median(steps_s / counts)
    if step_s <= 0:
        return []
    packet_s = float(np.median(counts) * step_s)
    is_usual = np.abs(steps_s - counts * step_s) < _min_loss_s(
        arrival_s - stamped * step_s, packet_s
    )
    if is_usual.any():
        step_s = steps_s[is_usual].sum() / counts[is_usual].sum()
    lag_s = arrival_s - stamped * step_s
    min_loss_s = _min_loss_s(lag_s, packet_s)
    window = max(2, round(_RECOVERY_S / packet_s))
    losses = [0]
    for at in (np.flatnonzero(np.diff(lag_s) > min_loss_s) + 1).tolist():
        before_s = lag_s[max(losses[-1], at - window) : at].min()
        if lag_s[at : at + window].min() - before_s > min_loss_s:
            losses.append(at)
    return losses[1:]


def _min_loss_s(lag_s: Floats, packet_s: float) -> float:
    """The least rise of the lag that can be told from jitter. Packets are lost whole."""
    size = min(len(lag_s), max(2, round(_JITTER_BLOCK_S / packet_s)))
    blocks_s = lag_s[: len(lag_s) // size * size].reshape(-1, size)
    return max(packet_s / 2, 1.5 * float(np.median(np.ptp(blocks_s, axis=1))))


def _sampling_step_s(
    stamped: Ints, arrival_s: Floats, runs: list[slice], nominal_hz: float | None
) -> float:
    """The time per sample: the slope of the stamps' lower envelope over the runs without loss."""
    runs = [run for run in runs if run.stop - run.start > 1]
    if not runs:
        return 1 / nominal_hz if nominal_hz else float(np.ptp(arrival_s) / np.ptp(stamped))
    lengths = np.array([np.ptp(stamped[run]) for run in runs], float)
    slopes_s = [_lower_envelope_slope(stamped[run], arrival_s[run]) for run in runs]
    # The error of a slope falls with the length of its run.
    step_s = float(np.average(slopes_s, weights=lengths**2))
    if not nominal_hz:
        return step_s
    longest = runs[lengths.argmax()]
    lag_s = arrival_s[longest] - stamped[longest] * step_s
    uncertainty_s = (np.median(lag_s) - lag_s.min()) / lengths.max()
    return step_s if abs(step_s - 1 / nominal_hz) > uncertainty_s else 1 / nominal_hz


def _lower_envelope_slope(x: Ints, y: Floats) -> float:
    """The slope of the line below all points that is nearest to them on average."""
    centred = x - x.mean()
    slopes = np.diff(y) / np.diff(x)
    low, high = float(slopes.min()), float(slopes.max())
    # The line's height at the mean of x is concave in its slope, so bisection finds the maximum.
    for _ in range(_BISECTIONS):
        slope = (low + high) / 2
        touches_left = centred[(y - slope * centred).argmin()] < 0
        low, high = (slope, high) if touches_left else (low, slope)
    return (low + high) / 2


def _least_lag_s(stamped_s: Floats, lag_s: Floats, at_s: Floats) -> Floats:
    """The lower envelope of one run's lag at the times `at_s`: constant, unless the run is long."""
    count = int(np.clip(np.ptp(stamped_s) // _DRIFT_BLOCK_S, 1, len(lag_s)))
    centres_s = [block.mean() for block in np.array_split(stamped_s, count)]
    return np.interp(at_s, centres_s, [block.min() for block in np.array_split(lag_s, count)])
