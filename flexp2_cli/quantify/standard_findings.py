"""What the user must hear of the internal standards."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from flexp2_cli.quantify.responses import InternalStandard
from flexp2_cli.quantify.runs import Runs
from flexp2_cli.records.quantification import EVERY_COMPOUND, Curve, Target
from flexp2_cli.wording import first_few

_LISTED = 5
_SETTLE_IT = "Write before or after in a column internal_standard_added to settle it."


def standard_warnings(runs: Runs, name: str, standard: InternalStandard) -> Iterator[str]:
    def among(chosen: np.ndarray) -> str:
        """A blank may be plain solvent."""
        rows = np.flatnonzero(chosen & (runs.types != "blank")).tolist()
        return first_few([runs.injections[k].sample for k in rows], _LISTED)

    if samples := among(standard.is_off & ~standard.seems_diluted & ~standard.may_be_diluted):
        yield f"The internal standard {name} is missing or far off in {samples}."
    if samples := among(standard.seems_diluted):
        yield (
            f"The internal standard {name} seems to have been diluted with {samples}. The ratio to it is then "
            f"unchanged, so the dilution is not applied again. {_SETTLE_IT}"
        )
    if samples := among(standard.may_be_diluted):
        yield (
            f"The internal standard {name} may have been diluted with {samples}. The dilution is applied, which is "
            f"wrong if the standard went in before it. {_SETTLE_IT}"
        )
    if samples := among(standard.poor_fit & np.isfinite(standard.areas)):
        yield f"The internal standard {name} fits badly in {samples}, and so all that is divided by it is in doubt."


def amount_warnings(runs: Runs, targets: Sequence[Target], lent: Mapping[str, Curve]) -> Iterator[str]:
    amounts = {tuple(one.standard_amounts.items()) for one in runs.injections} - {()}
    if len(amounts) > 1 and not any(one.internal_standard for one in targets):
        yield "The amounts of internal standard differ, but no compound has one. Name it in the table of --compounds."
    standards = {one.internal_standard for one in targets} | {EVERY_COMPOUND}
    for name in sorted({name for own in amounts for name, _ in own} - standards):
        yield f"{name} is no compound's internal standard, so its amounts are not used. Name the standard's own row."
    unknown = [one for one in targets if one.name in lent and np.isnan(lent[one.name].usual_standard_amount)]
    if amounts and any(one.internal_standard for one in unknown):
        yield (
            "The stored curves do not say how much internal standard they had, so it is taken to be the median in "
            "this sheet. Quantify the stored result again, with that amount in its sheet."
        )
