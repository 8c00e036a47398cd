"""The end of a run: publish its tables, with the settings and versions that made them."""

from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version

from flows.planning.archive import warn_of_newly_archived
from flows.planning.plan import Unit
from flows.running.study_run import StudyRun
from schemas.store import Catalog, Snapshot
from schemas.version import FORMAT_VERSION, PACKAGE_VERSION
from transforms.storage.store.parsed_inputs import parsed_input_keys
from transforms.storage.store.study import publish, remove_superseded, write_catalog

_RECORDED_PACKAGES = ("numpy", "scipy", "av", "opencv-python-headless", "mediapipe")


def publish_run(run: StudyRun) -> None:
    """Replace the study's tables by those of `run`. If nothing differs, nothing is written."""
    inventory, previous = run.inventory, run.snapshot
    keys = [unit.makes[0] for unit in run.units("aggregate")]
    available = inventory.published | inventory.staged
    snapshot = Snapshot(
        published_at=previous.published_at if previous else "",
        protocol=run.settings.protocol,
        methods=tuple(run.methods),
        packages=previous.packages if previous and not run.computed else _packages(),
        catalog=write_catalog(run.study, _catalog(run)),
        parts={key: available[key] for key in keys},
    )
    if snapshot != previous or inventory.staged:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        staged = [file for key in keys for file in inventory.staged.get(key, ())]
        publish(run.study, snapshot.model_copy(update={"published_at": now}), staged, run.lock)
    remove_superseded(run.study, snapshot, run.lock)
    run.digests.compact_cache()
    warn_of_newly_archived(inventory.history, run.plan.entries)


def _catalog(run: StudyRun) -> Catalog:
    """The run's recordings, and the keys of the artifacts and failures that it uses.

    Readers find a recording's artifacts through the catalog, and `gc` keeps what it lists. It also
    lists recordings of earlier runs whose traces remain, in case a manifest names them again.
    """
    plan = run.plan
    estimations, scorings = list(plan.estimations()), list(plan.scorings_for_tables())
    traces = {
        key
        for entry in plan.entries
        for each in (entry, *entry.parts)
        for key in each.traces.values()
    }
    # Where scoring with a reference failed, the tables use a scoring without it. Both are listed.
    failing = (*plan.extractions(), *estimations, *plan.scorings(), *scorings)
    parsed = {key for entry in plan.entries for key in entry.parsed_inputs.values()}
    return Catalog(
        format_version=FORMAT_VERSION,
        entries=tuple(plan.entries),
        former_entries=run.inventory.history.former_entries(plan.entries, run.inventory.artifacts),
        artifacts={
            "traces": tuple(sorted(traces & run.inventory.artifacts)),
            "estimates": _keys([unit for unit in estimations if not unit.failure]),
            "scores": _keys([unit for unit in scorings if not unit.failure]),
        },
        parsed_inputs=tuple(sorted(parsed & parsed_input_keys(run.study))),
        failures=_keys([unit for unit in failing if unit.failure]),
    )


def _keys(units: list[Unit]) -> tuple[str, ...]:
    return tuple(sorted({key for unit in units for key in unit.makes}))


def _packages() -> dict[str, str]:
    """The installed versions of Pulsemill and of the packages that can change a result."""
    packages = {"pulsemill": PACKAGE_VERSION}
    for name in _RECORDED_PACKAGES:
        try:
            packages[name] = version(name)
        except PackageNotFoundError:
            continue
    return packages
