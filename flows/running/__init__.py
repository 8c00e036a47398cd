"""One run of a study: its lock, its work and its publication."""
