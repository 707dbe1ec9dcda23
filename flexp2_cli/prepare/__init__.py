"""Runs become slices: binning, windows, deskewing, drift and intervals."""
