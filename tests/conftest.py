import copy
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# Hypothesis also draws numbers that it finds in whichever of our modules are imported, so a test's
# examples would depend on the tests that ran before it. It has no setting to turn that off.
providers._get_local_constants = lambda: providers._local_constants

ROOT = Path(__file__).resolve().parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the real recordings in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session", autouse=True)
def _own_prefect_home(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("DO_NOT_TRACK", "1")
        patch.setenv("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
        patch.delenv("PREFECT_API_URL", raising=False)
        yield


@pytest.fixture
def install_package(tmp_path, monkeypatch):
    """Install a package's entry points, and its modules, for this process and its children."""
    from rppg import methods

    def install(entry_points, **modules):
        site = tmp_path / "site"
        (metadata := site / "extra-1.0.dist-info").mkdir(parents=True)
        (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: extra\nVersion: 1.0\n")
        (metadata / "entry_points.txt").write_text(entry_points)
        for name, source in modules.items():
            (site / f"{name}.py").write_text(source)
        monkeypatch.syspath_prepend(site)
        monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(site), str(ROOT)]))
        methods._installed.cache_clear()

    yield install
    methods._installed.cache_clear()
    methods.get_method.cache_clear()


@pytest.fixture
def faults(install_package, tmp_path, monkeypatch):
    import fsspec

    from tests.support.faults import ENTRY_POINTS, FOLDER_VARIABLE, Faults, FaultyFileSystem

    (folder := tmp_path / "faults").mkdir()
    monkeypatch.setenv(FOLDER_VARIABLE, str(folder))
    install_package(ENTRY_POINTS)
    fsspec.register_implementation("faulty", FaultyFileSystem, clobber=True)
    return Faults(folder)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """A finished study of three trace recordings with `pos`, not to be changed."""
    from tests.support.studies import Cohort, all_tables, run

    folder = tmp_path_factory.mktemp("undisturbed")
    cohort = Cohort(folder / "input", a=60, b=75, c=90)
    run(cohort.folder, folder / "study")
    study = folder / "study"
    return SimpleNamespace(
        cohort=cohort, input=cohort.folder, study=study, tables=all_tables(study)
    )


@pytest.fixture
def copied(undisturbed, tmp_path):
    """A copy of that cohort and its study, to change at will."""
    cohort = copy.deepcopy(undisturbed.cohort)
    cohort.folder = shutil.copytree(undisturbed.input, tmp_path / "input")
    return cohort, shutil.copytree(undisturbed.study, tmp_path / "study")
