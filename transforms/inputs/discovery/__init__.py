"""Finding a study's recordings in a folder, a dataset, a manifest or one file."""
