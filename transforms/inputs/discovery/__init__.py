"""From whatever a user points at to the recordings of a study."""
