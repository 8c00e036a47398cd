"""Events files: the phases of a recording, and the stretches to leave out."""
