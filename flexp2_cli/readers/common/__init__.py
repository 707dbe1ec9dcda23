"""What all readers share: encodings, numbers, column names, formats and messages."""
