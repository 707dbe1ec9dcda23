"""Many intervals: cache, workers, resuming and the peak table."""
