"""`pulsemill demo`."""

import shlex
from typing import Annotated, Any

import typer

from pulsemill.cli import shared
from pulsemill.cli.results import show_errors

_METHODS = ("fused", "pos", "green")
_PHASE_S = 20
_CAMERA: dict[str, Any] = {"fps": 15, "width_px": 256, "height_px": 192}
_BREATHING: dict[str, Any] = {"breathing_motion_pct": 0.3, "breathing_swell_pct": 15}
# Each subject's scene, and how far the task and the recovery lie above the rate at rest.
_SUBJECTS: list[tuple[dict[str, Any], float, float]] = [
    ({"rate_bpm": 76, "skin_tone": 2}, 14, 2),
    ({"rate_bpm": 63, "skin_tone": 5, "pulse_pct": 0.4}, 9, -2),
    ({"rate_bpm": 70, "skin_tone": 2, "motion_pct": 2, "shading_pct": 1}, 21, 6),
    ({"rate_bpm": 85, "skin_tone": 5, "pulse_pct": 0.4}, 12, 3),
    ({"rate_bpm": 57, "skin_tone": 2, "flicker_pct": 1}, 6, -1),
    ({"rate_bpm": 73, "skin_tone": 5, "pulse_pct": 0.4}, 17, 1),
]


def demo(
    out: Annotated[
        str, typer.Option(help="Where to put the videos and the study.", metavar="DIR")
    ] = "pulsemill-demo",
) -> None:
    """Simulate a small study of rest, task and recovery, and run it from start to report."""
    from pulsemill import compare, open_results, run_study, simulate, write_report
    from transforms.storage import files

    study = files.join(out, "study")
    typer.echo(f"Simulating videos of {len(_SUBJECTS)} subjects...", err=True)
    scenes = [{**scene, "phases": _phases(*changes_bpm)} for scene, *changes_bpm in _SUBJECTS]
    manifest = simulate(
        files.join(out, "videos"), scenes, duration_s=3 * _PHASE_S, **_CAMERA, **_BREATHING
    )
    summary = run_study(manifest, study, methods=_METHODS, progress=True)
    shared.show_failures([failure.model_dump() for failure in summary.failures], err=True)
    typer.echo("\nDid heart rate differ from rest? On simulated video:\n")
    typer.echo(compare(study).render(table="changes"))
    typer.echo("Errors against the simulated finger sensor:\n")
    show_errors(open_results(study))
    typer.echo(f"\nVideos:  {files.parent(manifest)}")
    typer.echo(f"Compare: pulsemill compare {shlex.quote(study)}")
    typer.echo(f"Report:  {write_report(study)}")
    if summary.failures:
        raise typer.Exit(shared.ExitCode.RECORDINGS_FAILED)


def _phases(task_bpm: float, recovery_bpm: float) -> list[dict[str, Any]]:
    """The simulator's three phases, with the task's and the recovery's change from rest."""
    changes_bpm = {"rest": 0, "task": task_bpm, "recovery": recovery_bpm}
    return [
        {"name": name, "duration_s": _PHASE_S, "change_bpm": change_bpm}
        for name, change_bpm in changes_bpm.items()
    ]
