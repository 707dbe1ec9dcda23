"""The exceptions that users are meant to see."""


class Flexp2Error(Exception):
    """Bad input or a failure. The message names the file, the cause and the remedy."""


class TruncatedFileError(Flexp2Error):
    """An input file ends too early, as it does while it is still being copied or exported."""
