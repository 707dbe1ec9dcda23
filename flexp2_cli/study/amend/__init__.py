"""`flexp2 identify` and `flexp2 quantify`, which add to a stored result."""
