import json

import pytest
import scipy

from pulsemill import UsageError, compare, open_results
from tests.support.reports import FORMULA, write_session
from tests.support.studies import Cohort, command, run_here, write_reference


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Five people recorded twice, two recordings of nobody named, and one with no reference."""
    folder = tmp_path_factory.mktemp("compared")
    cohort = Cohort(folder)
    for n in range(12):
        covariates = {"subject": f"0{n // 2}" if n < 10 else "", "age": 20 + n, "rank": n % 2}
        cohort.add(f"r{n}", 60 + 5 * n, 12 + n, **covariates, site=[FORMULA, "south"][n % 2])
        write_reference(folder / f"r{n}.csv", 60 + 5.7 * n, 12 + n)
    cohort.add("unscored", 70, reference="", site="")
    return run_here(folder / "manifest.csv", folder / "study", methods="pos,green,chrom,two-band")


def test_figures_are_the_summarys_with_intervals_around_them(study):
    summary = {row["method"]: row for row in open_results(study).to_arrow("summary").to_pylist()}
    *ranked, inapplicable = compare(study).methods.to_pylist()
    assert [row["rank"] for row in ranked] == [1, 2, 3]
    assert ranked[0]["mae_bpm"] <= ranked[1]["mae_bpm"] <= ranked[2]["mae_bpm"]
    for row in ranked:
        assert (row["subjects"], row["recordings"]) == (7, 12)
        for name in ("mae_bpm", "rmse_bpm", "bias_bpm", "pearson_r", "pte6_pct"):
            assert row[name] == pytest.approx(summary[row["method"]][name])
            assert row[f"{name}_ci_low"] < row[name] < row[f"{name}_ci_high"]
    assert [inapplicable[key] for key in ("method", "rank", "mae_bpm")] == ["two-band", None, None]


def test_pairs_match_scipy_on_the_stored_rates(study):
    results = open_results(study)
    rates = results.to_pandas("rates").merge(results.to_pandas("recordings"), on="recording")
    rates["error"] = (rates.hr_bpm - rates.reference_bpm).abs()
    rates["person"] = rates.subject.fillna(rates.recording)
    mae = rates.pivot_table("error", "person", "method")
    pairs = compare(study).pairs.to_pylist()
    assert len(pairs) == 3
    for pair in pairs:
        differences = mae[pair["method"]] - mae[pair["other"]]
        assert pair["mae_difference_bpm"] == pytest.approx(differences.mean())
        assert pair["p_value"] == pytest.approx(scipy.stats.wilcoxon(differences).pvalue)
    best = min(pairs, key=lambda pair: pair["p_value"])
    assert best["p_holm"] == pytest.approx(min(1, 3 * best["p_value"]))


def test_groups_split_the_recordings(study):
    rows = compare(study, by="AGE", methods="pos").methods.to_pylist()
    assert [(row["age"], row["recordings"]) for row in rows] == [
        *(("20 to 22", 3), ("23 to 25", 3), ("26 to 28", 3), ("29 to 31", 3)),
        ("(missing)", 0),
    ]
    assert {row["mae_bpm_ci_low"] for row in rows} == {None}
    assert compare(study, by="rank").methods.column_names[:2] == ["group", "rank"]


def test_against_keeps_the_pairs_with_one_method(study):
    pairs = compare(study, by="site", against="chrom").pairs.to_pylist()
    assert [(pair["site"], pair["method"]) for pair in pairs] == [
        (site, "chrom") for site in (FORMULA, FORMULA, "south", "south")
    ]


def test_notes_warn_of_what_few_subjects_cannot_show(study):
    notes = " ".join(compare(study, by="age").notes)
    assert "fewer than 5 subjects" in notes
    assert "no corrected p-value in that table" in notes
    assert "no subject counts as a person of its own" in notes
    assert "no corrected p-value in that table" not in " ".join(compare(study).notes)


def test_text_stays_text_in_each_export(study):
    comparison = compare(study, by="site")
    assert f"\n'{FORMULA}," in comparison.render("csv")
    assert r"=1+\$x\_{y\$ \& 日本" in comparison.render("markdown")
    assert r"=1+\$x\_\{y\$ \& 日本" in comparison.render("latex")
    assert comparison.render("latex").count(r"\begin{tabular}") == 3


def test_the_command_prints_results_and_keeps_notes_apart(study):
    finished = command("compare", study, "--by", "age", "--format", "json")
    assert json.loads(finished.stdout)[0]["age"] == "20 to 22"
    assert "--table pairs" in finished.stderr


def test_a_covariate_is_a_name_and_never_sql(study):
    with pytest.raises(UsageError, match="has no covariate"):
        compare(study, by='site" FROM recordings; --')


def test_without_a_reference_there_is_nothing_to_compare(tmp_path):
    Cohort(tmp_path).add("only", 72, reference="")
    study = run_here(tmp_path / "manifest.csv", tmp_path / "study", methods="pos")
    with pytest.raises(UsageError, match="`reference` column"):
        compare(study)


def test_reliable_leaves_out_the_errors_of_unreliable_windows(tmp_path):
    Cohort(tmp_path).add("half", 72, duration_s=32)
    write_session(tmp_path / "half.npz", (72, 72), hidden=[1])
    study = run_here(tmp_path / "manifest.csv", tmp_path / "study", methods="pos")
    rates = open_results(study).to_pandas("rates")
    (row,) = compare(study, reliable=True).methods.to_pylist()
    assert row["mae_bpm"] == pytest.approx((rates.hr_bpm[rates.reliable] - 72).abs().mean())
    assert row["coverage"] == pytest.approx(rates.reliable.mean())
    assert row["mae_bpm"] < 2 < compare(study).methods["mae_bpm"][0].as_py()
