"""The study folder: content-addressed artifacts, and the tables that a run publishes."""
