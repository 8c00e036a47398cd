"""Serving a study as a scheduled Prefect deployment."""

import re

from flows.flow import scheduled_study  # isort: skip

from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from flows.prefect_support.environment import has_external_server
from flows.prefect_support.server import check_external_server, prefect_server
from schemas.errors import UsageError
from transforms.inputs.settings import load_settings, resolve_methods
from transforms.storage import files


def serve_study(study_file: str, cron: str | None, name: str | None) -> None:
    """Register the deployment and run what the server schedules, until interrupted."""
    location = files.absolute(study_file)
    if files.suffix(location) != ".toml":
        raise UsageError(f"{location} is not a study file. `pulsemill init FOLDER` writes one.")
    settings = load_settings(location, {})
    resolve_methods(settings)
    try:
        schedule = Cron(cron) if cron else None
    except ValueError:
        raise UsageError(
            f"'{cron}' is not a cron schedule. Daily at 2:00 is '0 2 * * *'."
        ) from None
    if not has_external_server():
        raise UsageError(
            "Schedules live on a Prefect server. Start one with `prefect server start`, and set "
            "PREFECT_API_URL=http://127.0.0.1:4200/api."
        )
    check_external_server()
    with prefect_server():
        scheduled_study.serve(
            name=re.sub(r"[^\w -]", "-", name or files.name(settings.out)),
            schedule=schedule,
            parameters={"study_file": location},
            # A run that falls due while the last one is still going waits for it.
            global_limit=ConcurrencyLimitConfig(
                limit=1, collision_strategy=ConcurrencyLimitStrategy.ENQUEUE
            ),
            entrypoint_type=EntrypointType.MODULE_PATH,
            print_starting_message=False,
        )
