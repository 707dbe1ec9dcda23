"""Load the user's libraries and alkanes, and name the compounds of a result with them."""

from dataclasses import dataclass
from typing import TypeVar

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import IdentifySettings

Result = TypeVar("Result", Model, PeakTable)


@dataclass(frozen=True)
class References:
    settings: IdentifySettings
    warnings: tuple[str, ...] = ()  # for the caller to show


def load_references(settings: IdentifySettings) -> References:
    """Call this before fitting, so that a bad library costs no time."""
    if settings.libraries or settings.alkanes:
        raise Flexp2Error("Library search is not available yet.")
    return References(settings)


def name_compounds(result: Result, references: References) -> Result:
    """The result with its `matches`; unchanged when there are neither libraries nor alkanes."""
    return result
