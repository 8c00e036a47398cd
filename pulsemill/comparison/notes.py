"""Notes on the contrasts: what was lost and why, what is absent, and what could mislead."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median

from pulsemill.comparison.contrasts import Cell, Contrast, Contrasts
from pulsemill.comparison.formatting import counted, listed
from pulsemill.comparison.measurements import Measurement
from pulsemill.comparison.outcomes import HEART_RATE, SDNN, Outcome
from pulsemill.comparison.responses import Response
from pulsemill.formats import printable
from rppg.evaluation.statistics.concordance import MIN_POINTS
from rppg.evaluation.statistics.intervals import MIN_SUBJECTS
from rppg.evaluation.statistics.means import MIN_SLOPE_SUBJECTS

# Conventions, not tests: the share of time whose loss is worth a note, the difference between two
# cells' losses that is worth a warning, and the ratio of two phases' lengths that is.
_MUCH_LOST = 0.25
_UNEQUAL_LOSS = 0.1
_UNEQUAL_LENGTHS = 1.25


def contrast_notes(contrasts: Contrasts, table: str, recordings: int) -> Iterator[str]:
    """The notes on one of the tables of `contrasts`. The study has `recordings` in all."""
    yield from _design_notes(contrasts)
    yield from _loss_notes(contrasts)
    observations = [each.observation for each in contrasts.measurements]
    observed = {each.recording.position for each in observations if not each.is_placeholder}
    if unobserved := recordings - len(observed):
        yield (
            f"Recordings with no phases by {contrasts.method}, which count in no result: "
            f"{unobserved:,}. They failed, have no events, or do not suit the method."
        )
    match table:
        case "rates" if any(len(c.levels.of_subject) == 1 for c in contrasts.cells.values()):
            yield "A mean of one subject has no interval or SD."
        case "changes":
            yield from _absent_test_notes(contrasts.changes)
        case "groups":
            yield from _absent_test_notes(contrasts.between_groups)
        case "slopes":
            yield from _absent_test_notes(contrasts.slopes)
        case "concordance":
            yield from _concordance_notes(contrasts)


def response_notes(responses: Sequence[Response], outcome: Outcome) -> Iterator[str]:
    """The notes on the tables of event-related responses."""
    if outcome is not HEART_RATE:
        yield "Responses are changes of heart rate, whatever --outcome is."
    if any(len(response.subjects) < 2 for response in responses):
        yield "A response of one subject has no interval or test."
    lost = [1 - response.measured.sum() / response.events.sum() for response in responses]
    if lost and max(lost) - min(lost) >= _UNEQUAL_LOSS:
        most = printable(responses[lost.index(max(lost))].event)
        yield (
            f"Losses differ between events: '{most}' lost {max(lost):.0%} of its steps, and "
            f"another {min(lost):.0%}. A step is lost if it or its baseline is unreliable, "
            "excluded or outside the recording."
        )


def _design_notes(contrasts: Contrasts) -> Iterator[str]:
    """How the phases, their baseline and the sessions were chosen, where that is not evident."""
    design = contrasts.design
    if not design.has_phases:
        yield (
            "The study has no phases. To contrast conditions, give the manifest an events_file "
            "column, or a column that names them, and pass that as --phase."
        )
    if design.is_baseline_assumed:
        yield (
            f"The baseline is '{printable(design.baseline)}' only because it comes first. To "
            "choose another, give --baseline."
        )
    changed = _with_baselines(contrasts)
    ambiguous = {m.subject for m in changed if len({b.recording.video for b in m.baseline}) > 1}
    if ambiguous:
        yield (
            f"For {counted(len(ambiguous), 'subject')}, baselines from several videos were "
            "averaged, since no covariate tells them apart. If they belong to different sessions, "
            "name the session in a column of the manifest."
        )
    lengths_s = [
        median(own_s)
        for cell in contrasts.cells.values()
        if (own_s := [m.observation.kept_s for m in cell.measurements if m.video["level"]])
    ]
    if (
        contrasts.outcome is SDNN
        and lengths_s
        and max(lengths_s) > _UNEQUAL_LENGTHS * min(lengths_s)
    ):
        yield (
            f"SDNN grows with the length of a phase, and these last from {min(lengths_s):.0f} to "
            f"{max(lengths_s):.0f} s. Compare equal lengths, or use RMSSD."
        )


def _loss_notes(contrasts: Contrasts) -> Iterator[str]:
    """How many occurrences were lost and why, and whether the cells lost different amounts."""
    cells, noun = list(contrasts.cells.values()), contrasts.outcome.noun
    has_values = any(cell.levels.of_subject for cell in cells)
    if not has_values:
        yield f"{contrasts.method} gave no reliable {noun}, so there is nothing to contrast."
    lost = [each for each in contrasts.measurements if each.video["level"] is None]
    if reasons := Counter(_why_lost(each, contrasts) for each in lost):
        kind = "occurrences of a phase" if contrasts.design.from_events else "recordings"
        why = listed(f"{count:,} {reason}" for reason, count in reasons.most_common())
        yield f"Of {len(contrasts.measurements):,} {kind}, {len(lost):,} gave no {noun}: {why}."
    changed = _with_baselines(contrasts)
    if count := sum(m.video["level"] is not None and m.video["change"] is None for m in changed):
        yield (
            f"No change was taken for {counted(count, 'further occurrence')}, because the baseline "
            "of the same session is lost or missing."
        )
    if not has_values:
        return
    if unequal := _unequal_losses(cells):
        yield (
            f"Losses differ between {unequal}. If the lost time differed in {noun} from the time "
            "that was kept, the contrasts are biased. Report the losses with them."
        )
    elif any(cell.unreliable > _MUCH_LOST for cell in cells):
        yield (
            f"Over {_MUCH_LOST:.0%} of the time was not reliable in some phases, and only reliable "
            "time counts. The column doubt of the study's rates table says why."
        )


def _with_baselines(contrasts: Contrasts) -> list[Measurement]:
    """The measurements whose change from the baseline is tested."""
    cells = filter(contrasts.has_changes, contrasts.cells.values())
    return [each for cell in cells for each in cell.measurements]


def _why_lost(measurement: Measurement, contrasts: Contrasts) -> str:
    """The reason, as a phrase that follows a count."""
    observation, outcome = measurement.observation, contrasts.outcome
    if observation.recording.has_failed and not observation.row["reliable_s"]:
        return "in recordings that failed"
    if observation.kept_s <= 0:
        return "wholly excluded"
    if observation.kept_s < outcome.min_duration_s:
        return f"shorter than the {outcome.min_duration_s:g} s that it needs"
    if outcome.coverage(observation.row) > 0:
        return f"under {contrasts.min_coverage:.0%} reliable (--min-coverage changes that)"
    return "flagged unreliable or without a value"


def _unequal_losses(cells: Sequence[Cell]) -> str | None:
    """A phrase that names the cells that lost most and least, if they differ enough."""

    def occurrences_lost(cell: Cell) -> float:
        return cell.levels.occurrences_lost / len(cell.measurements)

    def time_lost(cell: Cell) -> float:
        return 1.0 if math.isnan(cell.unreliable) else cell.unreliable + cell.excluded

    for share, what in ((occurrences_lost, "occurrences"), (time_lost, "time")):
        most, least = max(cells, key=share), min(cells, key=share)
        if round(share(most) - share(least), 6) >= _UNEQUAL_LOSS:
            kind = "groups" if most.phase == least.phase else "phases"
            return (
                f"{kind}: {_name(most)} lost {share(most):.0%} of its {what}, and "
                f"{_name(least)} {share(least):.0%}"
            )
    return None


def _name(cell: Cell) -> str:
    return printable(f"'{cell.phase}' in group '{cell.group}'" if cell.group else f"'{cell.phase}'")


def _absent_test_notes(rows: Sequence[Contrast]) -> Iterator[str]:
    """Why rows of differences or slopes lack a test or an interval."""
    for row in rows:
        test = row.video.result
        if row.test == "between subjects" and math.isnan(test.p_value):
            yield (
                f"A slope's interval and test need {MIN_SLOPE_SUBJECTS} subjects, and must not "
                "depend on one subject alone."
            )
        elif math.isnan(test.p_value):
            each = " in each group" if row.test == "Welch" else ""
            yield (
                f"An interval, an effect size and a test need 2 subjects{each} whose values "
                "differ. Rows with fewer have none."
            )
        elif row.test in ("paired", "Welch") and math.isnan(test.effect_size.low):
            yield "An effect size has no interval where the subjects' values are nearly identical."


def _concordance_notes(contrasts: Contrasts) -> Iterator[str]:
    """Why the concordance table lacks rows, coefficients or intervals."""
    if not contrasts.concordance:
        yield f"No subject has a reliable {contrasts.outcome.noun} from both video and reference."
    if any(row.subjects < MIN_SUBJECTS for row in contrasts.concordance):
        yield (
            f"The ICC and Lin's CCC need {MIN_POINTS} pairs of values, and their intervals need "
            f"{MIN_SUBJECTS} subjects."
        )
