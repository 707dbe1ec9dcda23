"""`flexp2 fit`."""
