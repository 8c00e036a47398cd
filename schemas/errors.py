"""Errors that the user can correct. Each message names the file, the cause and the remedy."""

import difflib
import os
import re
from collections.abc import Iterable

_MAX_CHOICES = 30
_SECRET_VARIABLE = re.compile("SECRET|TOKEN|PASSWORD|AUTH_STRING|_KEY")


class PulsemillError(Exception):
    """The base of every error whose message is written for the user.

    Examples
    --------
    >>> try:
    ...     pulsemill.open_results("no-such-study")
    ... except pulsemill.PulsemillError as error:
    ...     print(type(error).__name__)
    UsageError
    """


class UsageError(PulsemillError):
    """A command, setting, manifest or query is wrong, so no work can start.

    Examples
    --------
    >>> try:
    ...     pulsemill.estimate("videos/sim01.mp4", method="fsued")
    ... except pulsemill.UsageError as error:
    ...     print(error)
    Unknown method 'fsued'. Did you mean 'fused'?
    """


class InputError(PulsemillError):
    """One recording, reference or events file cannot be used.

    A study does not raise this error: it lists the recording in `failures`, and goes on.

    Examples
    --------
    >>> _ = open("broken.mp4", "w").write("This is not a video.")
    >>> try:
    ...     pulsemill.estimate("broken.mp4")
    ... except pulsemill.InputError as error:
    ...     print("broken.mp4" in str(error))
    True
    """


class NotApplicableError(PulsemillError):
    """A method does not apply to this kind of recording, such as `pos` to infrared video.

    A study does not raise this error: it lists the pair in the table `not_applicable`.

    Examples
    --------
    >>> try:
    ...     pulsemill.estimate("videos/sim01.mp4", method="two-band")
    ... except pulsemill.NotApplicableError as error:
    ...     print(str(error).endswith("Choose another method."))
    True
    """


class RunError(PulsemillError):
    """The machine, the cluster or the storage stopped a run.

    Finished work is kept, so running the study again continues from there.

    Examples
    --------
    >>> for attempt in range(3):
    ...     try:
    ...         summary = pulsemill.run_study("videos", "study", methods=["fused", "pos"])
    ...         break
    ...     except pulsemill.RunError as error:
    ...         print(f"Trying again after: {error}")
    """


class DamagedArtifactError(RunError):
    """A stored artifact is missing or differs from its checksum. A run recomputes it."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or all of them when none is near."""
    choices = sorted(known)
    if nearest := difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5):
        return f"Did you mean '{nearest[0]}'?"
    shown = choices if len(choices) <= _MAX_CHOICES else [*choices[:_MAX_CHOICES], "and more"]
    return f"Choose from: {', '.join(shown)}." if choices else "Remove it."


def redact(text: str) -> str:
    """A library's message without the credentials that this process was given."""
    for name, value in os.environ.items():
        if len(value) >= 8 and _SECRET_VARIABLE.search(name.upper()):
            text = text.replace(value, "[redacted]")
    return text
