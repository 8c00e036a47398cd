"""Prefect's environment, which must be set before Prefect is imported."""

import os

_DEFAULTS = {
    # This is health data: Prefect's analytics stay off.
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    # The server imports py-key-value, whose run-time type checks take 0.1 s to generate.
    "PY_KEY_VALUE_DISABLE_BEARTYPE": "true",
}
for _name, _value in _DEFAULTS.items():
    os.environ.setdefault(_name, _value)


def has_external_server() -> bool:
    """Whether PREFECT_API_URL is set. Profiles are ignored, so nothing is sent by accident."""
    return bool(os.environ.get("PREFECT_API_URL"))
