"""`flexp2 run` and `flexp2 intervals`."""
