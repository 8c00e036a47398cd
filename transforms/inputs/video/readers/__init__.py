"""Frames from each kind of container, with the times that it gives them."""
