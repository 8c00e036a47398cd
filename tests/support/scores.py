import numpy as np

from rppg.evaluation.statistics.errors import WindowSums


def scores_of(recordings, subjects=None):
    """Scores from (estimates, references) per recording; each is its own subject by default."""
    rows = []
    for estimates, references in recordings:
        estimates, references = np.asarray(estimates, float), np.asarray(references, float)
        scored = np.isfinite(estimates - references)
        error, reference = (estimates - references)[scored], references[scored]
        rows.append(
            {
                "windows": len(estimates),
                "rated": np.isfinite(estimates).sum(),
                "referenced": np.isfinite(references).sum(),
                "scored": len(error),
                "within6": (np.abs(error) < 6).sum(),
                "absolute_error": np.abs(error).sum(),
                "error": error.sum(),
                "error_squared": error @ error,
                "reference": reference.sum(),
                "reference_squared": reference @ reference,
                "error_by_reference": error @ reference,
            }
        )
    index = np.arange(len(rows))
    sums = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    return WindowSums(index, index if subjects is None else np.asarray(subjects), sums)


def scores_of_errors(errors, subjects=None):
    """Scores from each recording's errors against a steady 70 bpm."""
    return scores_of([(70 + np.atleast_1d(e), np.full(np.size(e), 70)) for e in errors], subjects)
