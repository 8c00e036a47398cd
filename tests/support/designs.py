"""Hearts that follow a planted course, for studies of known effects."""

from dataclasses import replace
from functools import partial
from itertools import compress, pairwise

import numpy as np
import pandas

from tests.support.heartbeats import ppg
from tests.support.sessions import counted_bpm
from tests.support.studies import PULSE_BY_CHANNEL, SKIN


def beats_at(rate_bpm, duration_s):
    """Beat times from before 0 s to after the end. `rate_bpm` is a function of time."""
    time_s = np.arange(-2.3, duration_s + 2.5, 0.01)
    count = np.cumsum(rate_bpm(time_s)) * 0.01 / 60
    return np.interp(np.arange(1, count[-1]), count, time_s)


def with_reliable(estimate, is_reliable):
    """The estimate with the flags that `is_reliable` gives for its windows' centres."""
    rates = replace(estimate.rates, reliable=is_reliable(estimate.windows.centre_s))
    return replace(estimate, rates=rates)


def film(path, beats_s, duration_s, unseen_s=(), fps=20, amplitude=np.ones_like):
    """Clean traces of these beats, with no face in the time ranges `unseen_s`."""
    time_s = np.arange(round(duration_s * fps)) / fps
    pulse = amplitude(time_s) * ppg(beats_s, time_s)
    traces = SKIN * (1 - 0.005 * PULSE_BY_CHANNEL * pulse[:, None, None])
    traces = traces + np.random.default_rng(0).normal(0, 0.02, (len(time_s), 4, 3))
    for start_s, end_s in unseen_s:
        traces[(time_s >= start_s) & (time_s < end_s)] = np.nan
    np.savez(path, time_s=time_s, traces=traces.astype(np.float32))


def film_cohort(folder, plan, sessions):
    """Write a manifest of the sessions, and return a table of each occurrence's true rate.

    A lost occurrence shows the face in only its first fifth.
    """
    rows, truth = ["recording,traces,subject,arm,age,events_file"], []
    for session in sessions:
        occurrences = list(zip(plan.phases, session.rates_bpm, session.is_lost, strict=True))
        videos = [[each] for each in occurrences] if plan.video_per_phase else [occurrences]
        for number, video in enumerate(videos):
            name = f"{session.subject}-{session.arm}-{number}"
            phases, rates_bpm, is_lost = zip(*video, strict=True)
            edges_s = plan.phase_s * np.arange(len(video) + 1)
            corners_s = np.column_stack([edges_s[:-1] + 0.5, edges_s[1:] - 0.5]).ravel()
            course = partial(np.interp, xp=corners_s, fp=np.repeat(rates_bpm, 2))
            beats_s, spans_s = beats_at(course, edges_s[-1]), list(pairwise(edges_s))
            lost_s = [(a + plan.phase_s / 5, b) for a, b in compress(spans_s, is_lost)]
            film(folder / f"{name}.npz", beats_s, edges_s[-1], lost_s)
            events = (f"{a},{b},{phase}\n" for (a, b), phase in zip(spans_s, phases, strict=True))
            (folder / f"{name}.csv").write_text("start_s,end_s,phase\n" + "".join(events))
            rows.append(f"{name},{name}.npz,{','.join(map(str, session[:3]))},{name}.csv")
            truth += [
                (*session[:3], phase, np.nan if lost else counted_bpm(beats_s, *span_s))
                for phase, span_s, lost in zip(phases, spans_s, is_lost, strict=True)
            ]
    (folder / "manifest.csv").write_text("\n".join(rows))
    return pandas.DataFrame(truth, columns=["subject", "arm", "age", "phase", "hr_bpm"])
