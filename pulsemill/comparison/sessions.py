"""Finds the baseline of each observation's own session.

A subject may have several sessions, such as drug and placebo, whose baselines differ. A change
taken against the mean of all of them would mix the sessions' difference into the task's effect.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence

from pulsemill.comparison.observations import Observation, RecordingKey

# One subject's occurrences of the baseline, by the recording that holds them.
_Baselines = dict[RecordingKey, list[Observation]]


def session_baselines(
    observations: Sequence[Observation], baseline: str
) -> dict[RecordingKey, list[Observation]]:
    """For each recording, the baseline's occurrences in its session, with a value or without.

    They are those of the recording itself, if it has any. Otherwise they are in the subject's
    recordings that share the most covariates with it. A session whose own baseline is missing does
    not borrow another session's.
    """
    of_subject: dict[str, _Baselines] = defaultdict(lambda: defaultdict(list))
    for each in observations:
        if each.phase == baseline:
            of_subject[each.recording.subject][each.recording].append(each)
    recordings = dict.fromkeys(each.recording for each in observations)
    closest = {key: _closest(key, of_subject[key.subject]) for key in recordings}
    contrasted = {each.recording for each in observations if each.phase != baseline}
    sessions = _sessions({key: closest[key] for key in contrasted}, list(of_subject.values()))

    def is_other_session(key: RecordingKey, other: RecordingKey) -> bool:
        """Whether `other` belongs to another session, although `key`'s normally has a baseline."""
        return any(
            key.covariates[at] in values and key.covariates[at] != other.covariates[at]
            for at, values in sessions.items()
        )

    return {
        key: [
            occurrence
            for other in closest[key]
            if not is_other_session(key, other)
            for occurrence in of_subject[key.subject][other]
        ]
        for key in recordings
    }


def _closest(key: RecordingKey, baselines: _Baselines) -> list[RecordingKey]:
    """The recordings with a baseline that are most like this one. The same video breaks a tie."""
    if key in baselines:
        return [key]
    likeness = {other: (len(_shared(key, other)), other.video == key.video) for other in baselines}
    best = max(likeness.values(), default=None)
    return [other for other in baselines if likeness[other] == best]


def _shared(first: RecordingKey, second: RecordingKey) -> list[int]:
    """The positions of the covariates whose values are equal."""
    pairs = zip(first.covariates, second.covariates, strict=True)
    return [position for position, (one, other) in enumerate(pairs) if one == other]


def _sessions(
    closest: Mapping[RecordingKey, Sequence[RecordingKey]], subjects: Sequence[_Baselines]
) -> dict[int, set[Hashable]]:
    """The covariates that name sessions, by position, each with its values that have baselines.

    Such a covariate differs between two baselines of one subject, and most recordings share it with
    their closest baseline. A rating or a running number differs too, but is seldom shared.
    """
    differing = {
        position
        for baselines in subjects
        for position, values in enumerate(zip(*(key.covariates for key in baselines), strict=True))
        if len(set(values)) > 1
    }
    pairs = [(key, found[0]) for key, found in closest.items() if found]
    shared = Counter(position for pair in pairs for position in _shared(*pair))
    return {
        position: {key.covariates[position] for baselines in subjects for key in baselines}
        for position in differing
        if 2 * shared[position] > len(pairs)
    }
