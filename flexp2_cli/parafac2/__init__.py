"""Arrays become factors."""
