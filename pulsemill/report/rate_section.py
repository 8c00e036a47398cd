"""The study's question: did heart rate differ between its phases, or between its groups?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pulsemill.comparison import Comparison
from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.contrasts import Contrasts
from pulsemill.comparison.design import WHOLE, Design, find_design
from pulsemill.comparison.formatting import numerals, p_numerals
from pulsemill.drawing import signed
from pulsemill.report import rate_figures as figures
from pulsemill.report.site import Section, Site, counted, file_name

_MAX_ANSWERS = 6
_MAX_ROWS = 60


def main_design(
    cohort: Cohort, covariates: Sequence[str], phase: str | None, baseline: str | None
) -> Design:
    """With neither phases nor a reference, a lone covariate is what the study asks about."""
    lone = covariates[0] if len(covariates) == 1 and (baseline or not cohort.is_scored) else None
    design = find_design(cohort, lone, phase and cohort.check_covariate(phase), baseline)
    return replace(design, by=None)


class RateSection:
    def __init__(self, cohort: Cohort, site: Site, method: str, design: Design) -> None:
        self._cohort, self._site, self.design = cohort, site, design
        self.has_phases = self.design.phases != (WHOLE,)
        self.contrasts = Contrasts(cohort, self.design, method)
        # Which tests the page shows.
        self.tests: set[str] = set()

    def context(self, covariates: Sequence[str]) -> Section:
        comparison = self._comparison(self.contrasts)
        names = [name for name in covariates if name != self.design.phase_covariate]
        return {
            "method": self.contrasts.method,
            "has_phases": self.has_phases,
            "answers": list(self._answers()) if len(self.contrasts.changes) <= _MAX_ANSWERS else [],
            "overall": self._part("", self.contrasts),
            "by": {name: self._by(name) for name in names}
            if self._has_rates(self.contrasts)
            else {},
            "notes": comparison.notes_on("rates"),
            "links": {
                f"{shape.title()} CSV": self._site.csv(shape, comparison.numbers(shape))["CSV"]
                for shape in ("tidy", "wide")
            },
        }

    def _by(self, covariate: str) -> Section:
        design = (
            replace(self.design, by=covariate)
            if self.has_phases
            else find_design(self._cohort, phase=covariate)
        )
        contrasts = Contrasts(self._cohort, design, self.contrasts.method)
        return self._part(f"-by-{file_name(covariate)}", contrasts)

    def _comparison(self, contrasts: Contrasts) -> Comparison:
        return Comparison(
            _subjects_named=self._cohort.knows_its_people,
            _answers=[contrasts],
            _covariates=self._cohort.descriptions,
        )

    @staticmethod
    def _has_rates(contrasts: Contrasts) -> bool:
        return any(cell.rates.of_subject for cell in contrasts.cells.values())

    def _part(self, ending: str, contrasts: Contrasts) -> Section:
        comparison, design = self._comparison(contrasts), contrasts.design
        rows = {
            "rates": contrasts.cells,
            "changes": [row for row in contrasts.changes if row.subjects],
            "groups": [row for row in contrasts.between_groups if row.subjects],
        }
        tested = [*contrasts.changes, *contrasts.between_groups]
        self.tests |= {row.test for row in tested if not math.isnan(row.p_holm)}
        counts = [len(cell.rates.of_subject) for cell in contrasts.cells.values()]
        is_drawn = any(counts) and design.phases != (WHOLE,)
        return {
            "design": design,
            "figure": is_drawn
            and self._site.figure(f"rates{ending}", figures.rates_by_phase(contrasts)),
            "marks_subjects": figures.marks_subjects(contrasts),
            "joins_subjects": any(
                row.test == "paired" and row.subjects for row in contrasts.changes
            ),
            "has_bars": max(counts, default=0) > 1,
            "is_cut": len(contrasts.groups) > figures.MAX_GROUPS
            or len(design.phases) > figures.MAX_PHASES,
            "tables": {
                table: self._site.table(f"{table}{ending}", comparison, table, _MAX_ROWS)
                for table in ("rates", "changes", "groups")
                if rows[table]
            },
        }

    def _answers(self) -> Iterator[Section]:
        """Each difference from the baseline, in a sentence."""
        for change in self.contrasts.changes:
            if math.isnan((mean := change.difference.mean).value):
                continue
            details = [counted(change.subjects, "subject")]
            if p_value := p_numerals(change.p_holm):
                relation = p_value.replace("<", "< ") if "<" in p_value else f"= {p_value}"
                details = [
                    f"95% CI {signed(mean.low)} to {signed(mean.high)}",
                    *details,
                    f"d = {numerals(change.difference.effect_size.value, 1)}".replace(
                        "-", "\N{MINUS SIGN}"
                    ),
                    f"{'corrected ' * (len(self.contrasts.changes) > 1)}p {relation}",
                ]
            yield {"change": change, "bpm": signed(mean.value), "details": ", ".join(details)}
