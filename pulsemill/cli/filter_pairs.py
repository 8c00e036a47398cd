"""`pulsemill filter-pairs`."""

import sys
from typing import Annotated

import typer

from pulsemill.formats import Format

_IMAGE_FORMATS = ("png", "svg", "pdf")


def filter_pairs(
    out: Annotated[
        str, typer.Option(help="The plot: a .png, .svg or .pdf file.")
    ] = "filter-pairs.png",
    response: Annotated[
        str | None,
        typer.Option(
            help="Your sensor's response at 780, 820, 860, 900 and 940 nm, with commas between.",
            show_default="an illustrative silicon sensor",
        ),
    ] = None,
    width_nm: Annotated[float, typer.Option(help="The filters' full width at half maximum.")] = 20,
    saturation: Annotated[float, typer.Option(help="The blood's oxygenated share, 0 to 1.")] = 1,
    spread: Annotated[
        str, typer.Option(help="Divide a beat's change by the sd or, as published, the variance.")
    ] = "sd",
    format: Annotated[Format, typer.Option(help="How to print the scores.")] = Format.TABLE,
) -> None:
    """Simulate which pair of infrared filters suits the two-band method, and plot it."""
    from pulsemill.formats import render
    from pulsemill.pictures.filter_pairs import plot_pairs
    from rppg.methods.filter_pairs import Rig, score_pairs
    from schemas.errors import UsageError
    from transforms.storage import files

    location = files.absolute(out)
    if (image_format := files.suffix(location)[1:]) not in _IMAGE_FORMATS:
        raise UsageError(f"{out}: the plot's name must end in .png, .svg or .pdf.")
    settings = {
        "response": None if response is None else response.split(","),
        "width_nm": width_nm,
        "saturation": saturation,
        "spread": spread,
    }
    result = score_pairs(Rig.parse(settings, "filter-pairs"))
    files.write_bytes(location, plot_pairs(result, image_format))
    columns: dict[str, list[object]] = {
        "filters_nm": [f"{first}/{second}" for first, second in result.pairs_nm]
    }
    for noise, scores in zip(result.noise_levels[::2], result.scores.T[::2], strict=True):
        columns[f"noise_{noise:g}"] = scores.tolist()
    sys.stdout.write(render(columns, format))
    typer.echo(f"Wrote {location}. The best pair depends on the sensor: see --response.", err=True)
