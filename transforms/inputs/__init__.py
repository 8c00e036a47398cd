"""Readers: from the user's folders, manifests and files to recordings, frames and signals."""
