"""Evaluation of estimates: errors against the reference, phases, diagnostics and statistics."""
