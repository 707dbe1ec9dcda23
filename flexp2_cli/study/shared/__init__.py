"""What the commands share: the folder, the cache, the workers and the table."""
