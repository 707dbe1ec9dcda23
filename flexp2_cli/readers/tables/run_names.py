"""Which run a user means by a name, which may have a folder and an extension, or may have been through Excel."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence

_EXTENSION = re.compile(r"(\.[a-z][a-z0-9]{0,5})(\.gz)?$")


class RunNames:
    def __init__(self, samples: Sequence[str], paths: Sequence[str] = (), preferred: Sequence[str] = ()) -> None:
        """A name that fits one of the `preferred` runs means that one, as tonight's s01 and not last night's."""
        self.samples, self._preferred = tuple(samples), set(preferred)
        self._known = set(samples)
        self._by_ending: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for sample, path in zip(samples, paths or samples, strict=True):
            for ending in {*_endings(sample), *_endings(path)}:
                self._by_ending[ending].append(sample)
            # A spreadsheet drops the zeros from 007.
            if sample.isdecimal() and sample.startswith("0") and sample.lstrip("0") not in self._known:
                self._by_ending[(sample.lstrip("0"),)].append(sample)

    def matching(self, name: str) -> list[str]:
        """The runs that share the longest ending with it, as a.D shares "a" with C:/exports/a.cdf."""
        found = next((self._by_ending[ending] for ending in _endings(name) if ending in self._by_ending), [])
        return [run for run in found if run in self._preferred] or ([name] if name in self._known else found)

    def remedy(self, name: str) -> str:
        close = difflib.get_close_matches(name, self.samples[:2000], n=1, cutoff=0.75)
        return f"Correct the name{f' (to {close[0]}?)' if close else ''}, or remove the row."


def _endings(name: str) -> Iterator[tuple[str, ...]]:
    """The longest first, and with the extension before without."""
    *folders, last = [part for part in re.split(r"[\\/]", unicodedata.normalize("NFC", name).casefold()) if part] or [
        ""
    ]
    for first in range(len(folders) + 1):
        yield (*folders[first:], last)
        yield (*folders[first:], _EXTENSION.sub("", last))
