"""Trained models: `runner` turns frames into a waveform, and `method` turns that into rates."""
