"""The plot of the filter-pair simulation."""

import io

from matplotlib.figure import Figure

from rppg.methods.filter_pairs import PairScores

_MARKERS = "osD^v<>pXP"


def plot_pairs(result: PairScores, image_format: str) -> bytes:
    """An image file of each filter pair's score against sensor noise."""
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    for (first, second), scores, marker in zip(
        result.pairs_nm, result.scores, _MARKERS, strict=True
    ):
        axes.loglog(
            result.noise_levels, scores, marker=marker, markersize=4, label=f"{first} / {second}"
        )
    sensor = "illustrative silicon" if result.rig.response is None else "given"
    axes.set(
        title=f"Simulated visibility of one heartbeat ({sensor} sensor response)",
        xlabel="Sensor noise (sd, in levels of 255)",
        ylabel=f"Change in ln I\N{SUBSCRIPT ONE}/I\N{SUBSCRIPT TWO} over its {result.rig.spread}",
    )
    ticks = result.noise_levels[::2]
    axes.set_xticks(ticks, [f"{level:g}" for level in ticks])
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", title="Filters (nm),\nbest first", frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format=image_format, dpi=150)
    return image.getvalue()
