"""`pulsemill estimate`."""

from typing import Annotated

import typer

from pulsemill.cli import shared
from pulsemill.formats import Format


def estimate(
    source: Annotated[
        str, typer.Argument(help="A video, a folder of frames or a trace file.", metavar="INPUT")
    ],
    method: Annotated[str, typer.Option(help="See `pulsemill methods`.", metavar="M")] = "fused",
    window: shared.Window = None,
    hop: shared.Hop = None,
    band: shared.Band = None,
    protocol: shared.Protocol = None,
    rate: shared.Rate = None,
    fps: shared.Fps = None,
    timestamps: shared.Timestamps = None,
    video2: shared.Video2 = None,
    start_s: shared.Start = None,
    end_s: shared.End = None,
    follow: shared.Follow = None,
    skin_box: shared.SkinBox = None,
    video_track: shared.VideoTrack = None,
    format: shared.OutputFormat = Format.TABLE,
) -> None:
    """Print one recording's heart rate by window. Stores nothing."""
    from pulsemill.cli.extraction_process import extraction_process

    with extraction_process(source) as extractor:
        from pulsemill.processing import Request, rate_columns

        request = Request(
            source,
            method,
            window_s=window,
            hop_s=hop,
            band_bpm=band,
            protocol=protocol,
            rate=rate,
            fps=fps,
            timestamps=timestamps,
            video2=video2,
            video_track=video_track,
            start_s=start_s,
            end_s=end_s,
            follow=follow,
            skin_box=skin_box,
        )
        shared.show(rate_columns(request, extractor), format)
