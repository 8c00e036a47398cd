"""The cohort page's answer: did heart rate, or another outcome, differ between phases or groups?"""

import math
from collections.abc import Iterator, Sequence

from pulsemill.comparison import Comparison, TableName
from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.contrasts import Contrast, Contrasts
from pulsemill.comparison.design import Design, find_design
from pulsemill.comparison.formatting import counted, numerals, p_numerals
from pulsemill.comparison.observations import read_observations
from pulsemill.comparison.outcomes import BREATHING, HF_POWER, RMSSD, SDNN, Outcome
from pulsemill.comparison.responses import read_responses
from pulsemill.comparison.tidy import SCRIPT_FILE
from pulsemill.drawing import signed
from pulsemill.report import rate_figures as figures
from pulsemill.report.site import Section, Site, file_name
from rppg.evaluation.statistics.groups import is_continuous

_MAX_ANSWERS = 6
_MAX_ROWS = 60
_FURTHER_OUTCOMES = (RMSSD, SDNN, HF_POWER, BREATHING)


def main_design(
    cohort: Cohort, covariates: Sequence[str], phase: str | None, baseline: str | None
) -> Design:
    """The design that the report leads with.

    A study with neither phases nor a reference, and with one covariate, contrasts its groups.
    """
    only = covariates[0] if len(covariates) == 1 and (baseline or not cohort.is_scored) else None
    design = find_design(cohort, only, phase and cohort.check_covariate(phase), baseline)
    return design.split_by(cohort, None)


class RateSection:
    """Writes the figures and tables of one method's contrasts and event-related responses."""

    def __init__(
        self, cohort: Cohort, site: Site, method: str, design: Design, min_coverage: float
    ) -> None:
        self._cohort, self._site, self._min_coverage = cohort, site, min_coverage
        self.method, self.design = method, design
        self.contrasts = self._contrasts(design)
        self.responses = read_responses(cohort, design, method)
        # What `context` has put on the page, which the methods text then describes.
        self.tests: set[str] = set()
        self.tables: set[TableName] = set()
        self.outcomes: list[Outcome] = []

    def context(self, covariates: Sequence[str]) -> Section:
        """Write the files, and return the template's context."""
        comparison, changes = self._comparison(self.contrasts), self.contrasts.changes
        names = [name for name in covariates if name != self.design.phase_covariate]
        links = {
            f"{shape.title()} CSV": self._site.csv(shape, comparison.numbers(shape))["CSV"]
            for shape in ("tidy", "wide")
        }
        links["R script"] = self._site.write(f"tables/{SCRIPT_FILE}", comparison.r_script.encode())
        fits_headline = len(changes) <= _MAX_ANSWERS
        return {
            "method": self.method,
            "has_phases": self.design.has_phases,
            "answers": list(_answers(changes)) if fits_headline else [],
            "overall": self._part("", self.contrasts),
            "by": {name: self._by(name) for name in names if _has_values(self.contrasts)},
            "outcomes": [
                self._outcome(outcome) for outcome in _FURTHER_OUTCOMES if self.design.has_phases
            ],
            "responses": self._responses(),
            "links": links,
        }

    def _contrasts(self, design: Design) -> Contrasts:
        observations = read_observations(self._cohort, design, self.method)
        return Contrasts(observations, design, self.method, min_coverage=self._min_coverage)

    def _comparison(self, contrasts: Contrasts) -> Comparison:
        return Comparison(self._cohort, contrasts=[contrasts], responses=self.responses)

    def _by(self, covariate: str) -> Section:
        """The phases within each group of the covariate or, without phases, those groups."""
        if self.design.has_phases:
            design = self.design.split_by(self._cohort, covariate)
        else:
            design = find_design(self._cohort, phase=covariate)
        return self._part(f"-by-{file_name(covariate)}", self._contrasts(design))

    def _outcome(self, outcome: Outcome) -> Section:
        contrasts = self.contrasts.of_outcome(outcome)
        self.outcomes += [outcome] if _has_values(contrasts) else []
        return self._part(f"-{outcome.name}", contrasts)

    def _part(self, ending: str, contrasts: Contrasts) -> Section:
        """The figure, tables and notes of one design and outcome. File names get the `ending`."""
        comparison, design = self._comparison(contrasts), contrasts.design
        covariate = design.slope_covariate
        has_slopes = covariate is not None and is_continuous(self._cohort.recordings[covariate])
        tested: dict[TableName, Sequence[Contrast]] = {
            "changes": contrasts.changes,
            "groups": contrasts.between_groups,
            "slopes": contrasts.slopes if has_slopes else (),
        }
        tables = [name for name, rows in tested.items() if any(r.video.subjects for r in rows)]
        tables += ["rates"] if _has_values(contrasts) else []
        # By group, the subjects are usually too few for a correlation.
        is_overall = design == self.design and design.has_phases
        tables += ["concordance"] if is_overall and contrasts.concordance else []
        self.tables.update(tables)
        self.tests |= {r.test for rows in tested.values() for r in rows if not math.isnan(r.p_holm)}
        is_drawn = _has_values(contrasts) and design.has_phases
        noted: list[TableName] = tables or ["rates"]
        return {
            "design": design,
            "outcome": contrasts.outcome,
            "figure": is_drawn and self._site.figure(f"rates{ending}", figures.by_phase(contrasts)),
            "marks_subjects": figures.marks_subjects(contrasts),
            "joins_subjects": any(
                row.test == "paired" and row.video.subjects for row in contrasts.changes
            ),
            "has_bars": any(len(cell.levels.of_subject) > 1 for cell in contrasts.cells.values()),
            "omits_some": len(contrasts.groups) > figures.MAX_GROUPS
            or len(design.phases) > figures.MAX_PHASES,
            "tables": {
                table: self._site.table(f"{table}{ending}", comparison, table, _MAX_ROWS)
                for table in tables
            },
            "notes": list(dict.fromkeys(n for table in noted for n in comparison.notes_on(table))),
        }

    def _responses(self) -> Section | None:
        """Write the figure and tables of event-related responses; None if there are none."""
        measured = [response for response in self.responses if response.measured.any()]
        if not measured:
            return None
        self.tables.add("responses")
        comparison, drawn = self._comparison(self.contrasts), measured[: figures.MAX_GROUPS]
        by_subject = self._site.csv("subject-responses", comparison.numbers("subject-responses"))
        return {
            "figure": self._site.figure("responses", figures.responses(drawn)),
            "has_reference": any(response.has_reference for response in drawn),
            "has_bands": any(len(response.subjects) > 1 for response in drawn),
            "omits_some": len(drawn) < len(measured),
            "links": self._site.exports("responses", comparison, "responses")
            | {"CSV by subject": by_subject["CSV"]},
            "notes": comparison.notes_on("responses"),
        }


def _has_values(contrasts: Contrasts) -> bool:
    return any(cell.levels.of_subject for cell in contrasts.cells.values())


def _answers(changes: Sequence[Contrast]) -> Iterator[Section]:
    """The parts of a sentence on each difference from the baseline."""
    for change in changes:
        test, reference = change.video.result, change.reference.result.estimate
        if math.isnan(test.estimate.value):
            continue
        details = [counted(change.video.subjects, "subject")]
        if p_value := p_numerals(change.p_holm):
            relation = f"{p_value[0]} {p_value[1:]}" if p_value[0] in "<>" else f"= {p_value}"
            symbol = "d_z" if change.test == "paired" else "d"
            details = [
                f"95% CI {signed(test.estimate.low)} to {signed(test.estimate.high)}",
                *details,
                f"{symbol} = {numerals(test.effect_size.value, 2)}".replace("-", "\N{MINUS SIGN}"),
                f"{'corrected ' * (len(changes) > 1)}p {relation}",
            ]
        yield {
            "change": change,
            "bpm": signed(test.estimate.value),
            "details": ", ".join(details),
            "reference_bpm": None if math.isnan(reference.value) else signed(reference.value),
        }
