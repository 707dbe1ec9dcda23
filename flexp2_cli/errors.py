"""The exceptions and warnings that users are meant to see."""


class Flexp2Error(Exception):
    """Bad input or a failure. The message names the file, the cause and the remedy.

    Example:
        >>> import flexp2_cli as flexp2
        >>> try:
        ...     flexp2.FitSettings(rank=0)
        ... except flexp2.Flexp2Error as error:
        ...     print(error)
        rank cannot be 0. Give None, or 1 to 50.
    """


class Flexp2Warning(UserWarning):
    """The work is done, but something in it needs a look: a flagged sample, a failed interval or a failed check.

    Example:
        >>> import flexp2_cli as flexp2
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=flexp2.Flexp2Warning):  # stop at any
        ...     runs = flexp2.read_runs(flexp2.example_runs())
    """


class TruncatedFileError(Flexp2Error):
    """An input file ends too early, as it does while it is still being copied or exported."""
