"""A study outlives its inputs: what a manifest lists may be deleted once it has been read."""

import shutil

import numpy as np
import pytest

import pulsemill
from flows.running.preparation import prepared_run
from flows.running.progress import Progress
from tests.support.simulated import small_video
from tests.support.studies import (
    Cohort,
    all_tables,
    command,
    computed,
    rows,
    run,
    run_here,
    write_traces,
)
from transforms.inputs.settings import load_settings
from transforms.stages import work
from transforms.stages.dispatch import perform
from transforms.storage.store.history import History
from transforms.storage.store.maintenance import collect_garbage, verify_study
from transforms.storage.store.study import finished_snapshot

EVENTS = "onset\tduration\ttrial_type\n0\t7\trest\n7\t7\ttask\n"


def delete(folder, *patterns):
    for pattern in patterns:
        for path in folder.glob(pattern):
            path.unlink()


def results(study):
    """Every table, apart from the mark of being archived."""
    tables = all_tables(study)
    for row in tables["recordings"]:
        del row["archived"]
    return tables


def archived(study):
    return [name for (name,) in rows(study, "SELECT recording FROM recordings WHERE archived")]


def failures(study):
    return dict(rows(study, "SELECT recording, reason FROM failures"))


def stored_traces(study):
    return len(list(study.glob("traces/*.zarr")))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Three recordings with references and events, and their study."""
    folder = tmp_path_factory.mktemp("archiving")
    cohort = Cohort(folder / "input")
    for name, rate_bpm in {"a": 60, "b": 75, "c": 90}.items():
        cohort.add(name, rate_bpm, events_file=f"{name}.tsv")
        (cohort.folder / f"{name}.tsv").write_text(f"{EVENTS}1\t0.5\texclude: {name}\n")
    run_here(cohort.folder, folder / "study", methods="pos")
    return cohort


@pytest.fixture
def pair(original, tmp_path):
    """A copy of `original` to change. The study has seen its files at their new place."""
    shutil.copytree(original.folder.parent, tmp_path, dirs_exist_ok=True)
    cohort = Cohort(tmp_path / "input")
    cohort.rows = {name: dict(row) for name, row in original.rows.items()}
    return cohort, run_here(cohort.folder, tmp_path / "study", methods="pos")


def test_absent_inputs_keep_their_rows_and_survive_gc(pair, caplog):
    cohort, study = pair
    before = results(study)
    delete(cohort.folder, "a.*", "b.npz")
    assert computed(run(cohort.folder, study, dry_run=True)) == (0, 0, 0)

    run_here(cohort.folder, study, methods="pos")

    assert (results(study), archived(study)) == (before, ["a", "b"])
    assert "Now archived, as some of their files are absent: a, b." in caplog.text
    assert collect_garbage(str(study), dry_run=False, irreplaceable=True) == []
    assert verify_study(str(study)).damaged == []
    assert pulsemill.open_results(study).traces("a").traces.shape == (280, 4, 3)


def test_new_methods_settings_and_releases_give_what_the_files_would(pair, tmp_path, monkeypatch):
    cohort, study = pair
    for name in ("EXTRACT_VERSION", "ESTIMATE_VERSION", "SCORE_VERSION"):
        monkeypatch.setattr(work, name, getattr(work, name) + 1)
    cohort.rows["a"] |= {"start_s": "1", "subject": "renamed"}
    cohort.save()
    settings = {"methods": "pos,green", "window_s": 5}
    expected = results(run_here(cohort.folder, tmp_path / "fresh", **settings))
    delete(cohort.folder, "[abc].*")

    run_here(cohort.folder.rename(tmp_path / "moved"), study, **settings)

    assert results(study) == expected
    assert len(expected["phases"]) == 12
    assert rows(study, "SELECT count(*) FROM metrics WHERE mae_bpm < 2") == [(6,)]


def test_a_restored_input_is_no_longer_archived(pair, tmp_path):
    cohort, study = pair
    (cohort.folder / "a.npz").rename(tmp_path / "a.npz")
    run_here(cohort.folder, study, methods="pos")
    (tmp_path / "a.npz").rename(cohort.folder / "a.npz")
    assert computed(run(cohort.folder, study, dry_run=True)) == (0, 0, 0)
    assert archived(run_here(cohort.folder, study, methods="pos")) == []


@pytest.mark.parametrize(
    ("change", "file", "reason"),
    [
        ({"fps": "25"}, "a.npz", "extracted with other settings"),
        ({"reference_offset_s": "2"}, "a.csv", "a.csv: no such file"),
    ],
)
def test_a_change_that_needs_the_file_fails_and_can_be_undone(pair, change, file, reason):
    cohort, study = pair
    before, row = results(study), cohort.rows["a"]
    delete(cohort.folder, file)
    cohort.rows["a"] = row | change
    cohort.save()
    assert reason in failures(run_here(cohort.folder, study, methods="pos"))["a"]
    collect_garbage(str(study), dry_run=False)
    cohort.rows["a"] = row
    cohort.save()
    assert results(run_here(cohort.folder, study, methods="pos")) == before


def test_the_traces_of_a_replaced_file_do_not_stand_in_for_its_successor(pair):
    cohort, study = pair
    (cohort.folder / "a.npz").write_bytes(b"")
    run_here(cohort.folder, study, methods="pos")
    delete(cohort.folder, "a.npz")
    for _ in range(2):
        assert set(failures(run_here(cohort.folder, study, methods="pos"))) == {"a"}


def test_a_shared_events_file_does_not_serve_another_subject(pair):
    cohort, study = pair
    (cohort.folder / "all.tsv").write_text("subject\tonset\tduration\ttrial_type\n1\t0\t14\trest\n")
    for row in cohort.rows.values():
        row |= {"events_file": "all.tsv", "subject": "1"}
    cohort.save()
    run_here(cohort.folder, study, methods="pos")
    delete(cohort.folder, "all.tsv")
    cohort.rows["a"]["subject"] = "2"
    cohort.save()
    assert set(failures(run_here(cohort.folder, study, methods="pos"))) == {"a"}
    assert rows(study, "SELECT recording FROM phases ORDER BY 1") == [("b",), ("c",)]


def test_inputs_may_go_after_a_run_that_never_published(original, tmp_path):
    source = shutil.copytree(original.folder, tmp_path / "input")
    settings = load_settings(str(source), {"out": str(tmp_path / "study"), "methods": "pos"})
    with prepared_run(settings, Progress(), retry_failed=False) as interrupted:
        for phase in (interrupted.discover, interrupted.compute):
            phase(lambda chains: (outcome for chain in chains for outcome in chain.run(perform)))
    delete(source, "[abc].*")
    study = run_here(source, tmp_path / "study", methods="pos")
    assert results(study) == results(original.folder.parent / "study")


def test_a_damaged_index_does_not_lose_the_archive(pair):
    cohort, study = pair
    delete(cohort.folder, "a.*")
    (study / "pulsemill.json").write_text("{")
    assert archived(run_here(cohort.folder, study, methods="pos")) == ["a"]


def test_a_damaged_copy_is_written_again_while_its_file_exists(pair):
    cohort, study = pair
    for copy in (study / "parsed-inputs").iterdir():
        copy.write_bytes(copy.read_bytes()[:-1])
    assert len(verify_study(str(study)).damaged) == 6
    delete(cohort.folder, "c.csv")
    run_here(cohort.folder, study, methods="pos")
    delete(cohort.folder, "[ab].*")
    found = failures(run_here(cohort.folder, study, methods="pos,green"))
    assert list(found) == ["c"]
    assert "has no copy" in found["c"]
    assert rows(study, "SELECT count(mae_bpm) FROM metrics WHERE method = 'pos'") == [(3,)]


def test_gc_removes_traces_that_cannot_be_made_again_only_on_request(pair):
    cohort, study = pair
    write_traces(cohort.folder / "a.npz", 66)
    del cohort.rows["b"], cohort.rows["c"]
    cohort.save()
    run_here(cohort.folder, study, methods="pos")
    delete(cohort.folder, "b.*")  # Only after the run, so gc must look for itself.

    assert "--irreplaceable removes them" in command("gc", study).stdout
    assert stored_traces(study) == 3  # Only those of c, whose file is still there, have gone.
    assert command("gc", study, "--irreplaceable").returncode == 0
    assert (stored_traces(study), len(list(study.glob("parsed-inputs/*")))) == (1, 2)
    run_here(cohort.folder, study, methods="pos")
    assert History(str(study), finished_snapshot(str(study))).published.former_entries == ()


def test_a_folder_without_a_manifest_warns_and_the_remedy_works(tmp_path, caplog):
    folder, study = tmp_path / "input", tmp_path / "study"
    for name, rate_bpm in {"a": 60, "b": 75}.items():
        write_traces(folder / f"{name}.npz", rate_bpm)
    before = results(run_here(folder, study, methods="pos"))
    delete(folder, "a.npz")

    run_here(folder, study, methods="pos")

    assert len(all_tables(study)["recordings"]) == 1
    assert "leave the tables: a.npz. To keep the results, list these files in" in caplog.text
    collect_garbage(str(study), dry_run=False)
    (folder / "manifest.csv").write_text("traces\na.npz\nb.npz\n")
    assert results(run_here(folder, study, methods="pos")) == before


def test_a_method_that_needs_other_regions_of_an_archived_video_fails_alone(tmp_path):
    video = small_video(tmp_path / "input", duration_s=11)
    (manifest := tmp_path / "manifest.csv").write_text(f"recording,video\nv,{video}\n")
    study = run_here(manifest, tmp_path / "study", methods="pos")
    video.unlink()

    run_here(manifest, study, methods="fused,ica")

    assert rows(study, "SELECT method FROM metrics") == [("fused",)]
    assert "(box). Restore the file, or leave out ica." in failures(study)["v"]


def test_an_aligned_reference_keeps_the_offset_that_was_found(tmp_path):
    beats_s = np.cumsum(np.random.default_rng(0).uniform(0.7, 1.0, 80))
    time_s = np.arange(0, 50, 1 / 30)
    pulse = np.cos(2 * np.pi * np.interp(time_s, beats_s, np.arange(80)))
    traces = np.array([180, 130, 110]) - np.multiply.outer(pulse, [[0.3, 0.6, 0.3]] * 4)
    traces += np.random.default_rng(1).normal(0, 0.02, traces.shape)
    np.savez(tmp_path / "a.npz", time_s=time_s, traces=traces)
    samples = np.c_[time_s + 3, pulse]
    np.savetxt(tmp_path / "ppg.csv", samples, delimiter=",", header="time_s,ppg", comments="")
    manifest = tmp_path / "manifest.csv"
    manifest.write_text("traces,reference,reference_offset_s\na.npz,ppg.csv,auto\n")
    expected = results(run_here(manifest, tmp_path / "fresh", methods="green"))
    study = run_here(manifest, tmp_path / "study", methods="pos")
    delete(tmp_path, "ppg.csv")

    assert results(run_here(manifest, study, methods="green")) == expected
    assert expected["metrics"][0]["reference_offset_s"] == pytest.approx(-3, abs=0.5)
