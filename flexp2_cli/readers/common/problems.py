"""The messages that several readers share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flexp2_cli.errors import Flexp2Error, TruncatedFileError

EXPORT_AGAIN = "Export or copy it again."


def damaged(path: Path, cause: str) -> Flexp2Error:
    return Flexp2Error(f"{path} is damaged: {cause}. {EXPORT_AGAIN}")


def truncated(path: Path, where: str) -> TruncatedFileError:
    return TruncatedFileError(f"{path} is truncated: it ends {where}. {EXPORT_AGAIN}")


def beyond_limit(path: Path, what: str, remedy: str = "Export it centroided, or with a threshold.") -> Flexp2Error:
    """`what` is the limit with its unit, as in "2,000,000 points in a scan"."""
    return Flexp2Error(f"{path} is beyond the limit of {what}. {remedy}")


def missing_extra(path: Path, what: str, extra: str) -> Flexp2Error:
    return Flexp2Error(f'{path} is {what}, which needs an extra package. Install it: pip install "flexp2[{extra}]"')


def describe_size(size: float) -> str:
    for unit, factor in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= factor:
            return f"{size / factor:.1f} {unit}"
    return f"{size:.0f} bytes"


def excerpt(text: str) -> str:
    """A piece of a user's file, short and printable."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's refusals into messages."""
    try:
        yield
    except FileNotFoundError:
        raise Flexp2Error(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise Flexp2Error(
            f"{path} cannot be read: {error.strerror or error}. "
            "Check that you have permission to read it and that no other program has locked it."
        ) from None
