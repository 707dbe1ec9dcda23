"""The one unit in which each compound is reported, when tables and stored results give several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.quantification import Injection, Quantification, Target
from flexp2_cli.records.units import unit_ratio
from flexp2_cli.wording import first_few

_LISTED = 5


@dataclass(frozen=True)
class UnitSources:
    """The mappings are by compound. They have "" for numbers without a unit, and nothing without numbers."""

    sheet: str  # its path
    rows: Sequence[Injection]  # its standards and checks
    default: str  # of its common column
    asked: Mapping[str, str]  # in the table of compounds
    earlier: Mapping[str, str]  # of the rows that earlier nights left
    stored: Mapping[str, str]  # of the stored curves
    lender: Quantification | None


def with_units(targets: Sequence[Target], sources: UnitSources) -> tuple[list[Target], list[str]]:
    """The targets, and warnings."""
    if named := next((one.name for one in targets if one.name.casefold() == sources.default.casefold()), ""):
        raise Flexp2Error(
            f"{sources.sheet} has the compound {named} in place of a unit. Name its column concentration:{named}."
        )
    chosen, notes = [], dict[str, list[str]]()
    for target in targets:
        unit, remarks = _unit_of(target, sources)
        chosen.append(replace(target, unit=unit))
        for remark in remarks:
            notes.setdefault(remark, []).append(target.name)
    return chosen, [f"{first_few(names, _LISTED)}: {remark}" for remark, names in notes.items()]


def with_former_units(row: Injection, targets: Sequence[Target], former: Mapping[str, str]) -> Injection:
    """An earlier sheet's bare numbers stay in the unit that their compound had then."""
    changed = [one.name for one in targets if former.get(one.name, "") not in ("", one.unit)] if row.levels else []
    bare = [name for name in changed if row.level(name) >= 0 and not row.unit(name)]
    levels, units = {name: row.level(name) for name in bare}, {name: former[name] for name in bare}
    return replace(row, levels=row.levels | levels, units=row.units | units) if bare else row


def _unit_of(target: Target, sources: UnitSources) -> tuple[str, list[str]]:
    name = target.name
    known = [row for row in sources.rows if row.level(name) > 0]
    given = [unit for unit in dict.fromkeys(row.unit(name) for row in known) if unit]
    asked, earlier, stored = (one.get(name) for one in (sources.asked, sources.earlier, sources.stored))
    if stored is None or any(row.type == "standard" for row in known):
        # What the stored result converted is converted again.
        before = {row.unit(name) for row in sources.lender.injections} if sources.lender and stored else set()
        own = next((unit for unit in given if unit not in before), "")
        unit, inherited = asked or earlier or own or target.unit or next(iter(given), sources.default), [earlier]
    else:
        unit, inherited = asked or earlier or stored, [earlier, stored]
    if not unit:
        return "", []
    for other in filter(None, (*given, *inherited)):
        if unit_ratio(other, unit) is None:
            raise Flexp2Error(
                f"{sources.sheet if other in given else 'The stored result'} has {name} in {other}, which cannot be "
                f"converted to its unit {unit}. Give the sheet, the table of compounds and any stored result one unit."
            )
    if known and not (asked or given) and sources.default and unit_ratio(sources.default, unit) != 1:
        raise Flexp2Error(
            f"{sources.sheet}: the concentrations of {name} could be in {sources.default} or in {unit}. "
            f"Put the unit in their header, as in concentration:{name} ({unit})."
        )
    converted = [other for other in given if unit_ratio(other, unit) != 1]
    remarks = [f"{sources.sheet} gives {other}, which is converted to {unit}." for other in converted]
    if "" in inherited and not asked:
        remarks.append(f"the stored concentrations have no unit, and are taken to be in {unit}.")
    return unit, remarks
