"""Runs that were saved as tables."""
