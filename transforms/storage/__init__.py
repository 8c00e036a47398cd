"""Storage: local and remote files behind one interface, and the study folder built on them."""
