"""A file becomes a `Run`."""
