"""Precomputed traces as recordings."""
