"""Beats and variability."""
