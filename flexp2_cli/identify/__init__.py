"""Match factors and retention indices."""
