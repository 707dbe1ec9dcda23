"""What all outputs share: atomic files, the lock, and one view of a result."""
