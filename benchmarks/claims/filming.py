"""Traces of a simulated scene, by way of a real video file and the product's own extraction."""

import tempfile

from rppg.traces import Traces
from schemas.simulation import Scene
from transforms.inputs.discovery.search import discover
from transforms.simulation import write_cohort
from transforms.stages.extraction import extract_segment, plan_extraction


def filmed_traces(scene: Scene, *schemes: str) -> dict[str, Traces]:
    """By scheme, for a scene short enough to be one segment."""
    with tempfile.TemporaryDirectory() as folder:
        [recording] = discover(write_cohort(folder, [scene]))
        return extract_segment(plan_extraction(recording.sources, schemes), 0).traces
