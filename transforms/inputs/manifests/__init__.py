"""Manifests: the user's own list of recordings."""
