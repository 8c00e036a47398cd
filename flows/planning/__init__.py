"""Planning: which artifacts a study needs, and which of them are stale. No stage runs here."""
