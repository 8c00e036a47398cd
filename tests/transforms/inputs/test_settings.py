import pytest

from schemas.errors import UsageError
from schemas.settings import MethodSettings
from transforms.inputs.settings import load_settings, resolve_methods


def settings_from(tmp_path, text, encoding="utf-8", **flags):
    (tmp_path / "study.toml").write_text(text, encoding=encoding)
    return load_settings(str(tmp_path / "study.toml"), flags)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_paths_are_relative_to_the_file_and_flags_win(tmp_path, encoding):
    text = "input = 'données\\été'\r\nout = 'study'\r\nwindow_s = 8\r\nhop_s = 2\r\n"
    settings = settings_from(tmp_path, text, encoding, window_s=12, hop_s=None)
    assert (settings.input, settings.out) == (f"{tmp_path}/données/été", f"{tmp_path}/study")
    assert (settings.window_s, settings.hop_s) == (12, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "out = 's'\nwindw_s = 8",
            "study.toml: Unknown setting 'windw_s'. Did you mean 'window_s'",
        ),
        ("out = 's'\n[slurm]\nqeue = 'a'", "slurm: Unknown setting 'qeue'. Did you mean 'queue'"),
        ("out = 's'\nwindow_s = 0\nworkers = 0", "workers: .*\n.*window_s: "),
        ("out = 's'\nwindow_s = 1,5", "not valid TOML.*line 2"),
        ("out = 's'\nscheduler = 'tcp://a'\n[slurm]", "not both"),
        ("out = 's3://me:secret@bucket/x'", "A s3 URL holds a password"),
        ("out = '.'", "is the input"),
        ("window_s = 8", "Name a folder for the results"),
    ],
)
def test_mistakes_are_explained(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        settings_from(tmp_path, text)


@pytest.mark.parametrize(
    ("settings", "windows"),
    [
        ({}, [(10, 1), (10, 1)]),
        ({"protocol": "pyvhr"}, [(8, 1), (8, 1)]),
        ({"protocol": "rppg-toolbox"}, [(None, 1), (None, 1)]),
        ({"protocol": "published"}, [(30, 1), (30, 0.5)]),
        ({"protocol": "microregions", "hop_s": 2}, [(30, 2), (30, 2)]),
    ],
)
def test_protocols(settings, windows):
    methods = resolve_methods(MethodSettings(methods="nmd, microregions", **settings))
    assert [(run.analysis.window_s, run.analysis.hop_s) for run in methods] == windows


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"methods": "fuzed"}, "Did you mean 'fused'"),
        ({"protocol": "pyVHR"}, "Did you mean 'pyvhr'"),
        ({"band_bpm": "180,50"}, "upper end"),
        ({"options": {"ir-svd": {"shrinkge": True}}}, r"\[options.ir-svd\].*mean 'shrinkage'"),
    ],
)
def test_unknown_names_get_a_suggestion(settings, message):
    with pytest.raises(UsageError, match=message):
        resolve_methods(MethodSettings(**settings))
