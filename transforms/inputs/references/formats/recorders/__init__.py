"""The binary files of physiological recorders. Each module imports its library when used."""
