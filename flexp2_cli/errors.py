"""The one exception that users are meant to see."""


class Flexp2Error(Exception):
    """Bad input or a failure. The message names the file, the cause and the remedy."""
