"""Names for the rows of a manifest that share a video and give no name of their own."""

from collections import Counter
from collections.abc import Collection

from schemas.recording import Recording
from transforms.inputs.manifests import targets


def told_apart(recordings: dict[int, Recording], unnamed: Collection[int]) -> dict[int, Recording]:
    """By row number. `talk.mp4` becomes `talk.mp4@left` or `talk.mp4@0-60s` where it must."""
    counts = Counter(recording.name for recording in recordings.values())
    return {
        row: recording.model_copy(update={"name": _qualified(recording)})
        if row in unnamed and counts[recording.name] > 1
        else recording
        for row, recording in recordings.items()
    }


def _qualified(recording: Recording) -> str:
    source, stretch = recording.sources[0], None
    if recording.start_s is not None or recording.end_s is not None:
        end = "end" if recording.end_s is None else f"{recording.end_s:.10g}s"
        stretch = f"{recording.span_s[0]:.10g}-{end}"
    parts = (targets.written(source.follow), targets.written(source.skin_box), stretch)
    return "@".join([recording.name, *filter(None, parts)])
