"""`flexp2 apply`."""
