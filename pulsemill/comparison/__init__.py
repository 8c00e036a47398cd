"""Outcomes contrasted and methods ranked, with the subject as the unit of every test."""

import os
from collections.abc import Sequence

from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.contrasts import DEFAULT_MIN_COVERAGE, Contrasts
from pulsemill.comparison.design import find_design
from pulsemill.comparison.observations import read_observations
from pulsemill.comparison.outcomes import HEART_RATE, outcome_named
from pulsemill.comparison.ranking import pair_methods, rank_methods
from pulsemill.comparison.responses import read_responses
from pulsemill.comparison.result import UNSCORED, Comparison, TableName
from schemas.errors import UsageError
from transforms.storage import files
from transforms.storage.errors import storage_errors_explained

__all__ = ["Comparison", "TableName", "compare"]


@storage_errors_explained()
def compare(
    study: str | os.PathLike[str],
    by: str | None = None,
    *,
    methods: str | Sequence[str] = (),
    against: str | None = None,
    baseline: str | None = None,
    phase: str | None = None,
    reliable: bool = False,
    outcome: str = HEART_RATE.name,
    min_coverage: float = DEFAULT_MIN_COVERAGE,
) -> Comparison:
    """Contrast a study's phases and groups, and rank its methods.

    The subject is the unit of every interval and test. Contrasts need no reference; errors do.

    Parameters
    ----------
    study : str or path
        The folder or URL of a finished study.
    by : str, optional
        A covariate. Results are given within each of its groups, and the groups are contrasted.
        If it is a number, slopes on it are fitted as well.
    methods : str or sequence of str, optional
        The methods to use, such as "fused,pos". Default: the rates of `fused`, or else of the most
        accurate method, and the errors of all.
    against : str, optional
        Test only the pairs of methods that include this one, which leaves fewer tests to correct.
    baseline : str, optional
        The phase that the others are compared with. Default: one called "baseline", "rest" or the
        like, or else the first.
    phase : str, optional
        A covariate whose values are the phases. Default: the phases of the events files.
    reliable : bool, default False
        Compute errors over the reliable windows only.
    outcome : {"hr", "period", "sdnn", "rmssd", "hf", "breathing"}, default "hr"
        What is contrasted: heart rate in bpm, heart period, SDNN or RMSSD in ms, HF power in
        ln ms², or breaths per minute.
    min_coverage : float, default 0.5
        An occurrence of a phase is lost if less than this share of it, from 0 to 1, is reliable.

    Returns
    -------
    Comparison
        Arrow tables as the attributes `rates`, `changes`, `groups`, `slopes`, `concordance`,
        `responses`, `subject_responses`, `tidy`, `wide`, `methods` and `pairs`; caveats as `notes`;
        `render(format, table)`, which gives a table as text; and `export(folder)`, which writes
        the tidy table and an R script for a mixed model.

    Raises
    ------
    UsageError
        If the study has no such method, covariate, phase or outcome, or nothing to compare.
    RunError
        If the storage fails, or a run changes the study while it is read.

    Examples
    --------
    >>> comparison = pulsemill.compare("study", baseline="rest")
    >>> comparison.changes["phase"].to_pylist()
    ['task', 'recovery']
    >>> "difference_ms" in pulsemill.compare("study", outcome="period").changes.column_names
    True
    """
    measured, cohort = outcome_named(outcome), Cohort(files.absolute(study))
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    if reliable:
        cohort.scores = cohort.window_sums(reliable_only=True)
    kept = [cohort.check_method(name) for name in (*methods, against) if name is not None]
    if methods:
        cohort.scores = {name: cohort.scores[name] for name in kept}
    by, phase = (None if name is None else cohort.check_covariate(name) for name in (by, phase))
    design = find_design(cohort, by, phase, baseline)
    if not cohort.is_scored and not design.has_phases and len(cohort.people) < 2:
        raise UsageError(f"{cohort.study} has no phases to contrast, and {UNSCORED}")

    shown = list(dict.fromkeys(methods or [cohort.default_method()]))
    contrasts = [
        Contrasts(read_observations(cohort, design, name), design, name, measured, min_coverage)
        for name in shown
    ]
    ranked = rank_methods([("", cohort.scores)] if by is None else cohort.split(by))
    is_asked = design.from_events or bool(phase or baseline) or measured is not HEART_RATE
    return Comparison(
        cohort,
        by=by,
        contrasts=contrasts,
        responses=[each for name in shown for each in read_responses(cohort, design, name)],
        ranked=ranked,
        pairs=pair_methods(ranked, against),
        shows_contrasts=is_asked or cohort.has_ranges or not cohort.is_scored,
        reliable_only=reliable,
    )
