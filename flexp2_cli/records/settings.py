"""The settings of each stage. Imports nothing heavy, so that `--help` can show the defaults."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from types import NoneType
from typing import Any, get_args

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_RANK
from flexp2_cli.records.grades import GRADES, chosen_grades

TIME_UNITS = ("min", "s", "ms")
LAYOUTS = ("wide", "long", "transposed")
METHODS = ("flexible", "published", "classic")
INITS = ("auto", "random", "parafac", "nmf", "purest")
CURVES = ("auto", "linear", "origin", "quadratic", "addition")
MATCH_FACTORS = ("identity", "similarity")
FAME_SCALES = ("auto", "carbons", "fiehn")
PLOT_FORMATS = ("png", "svg", "pdf")
WEIGHTINGS = ("auto", "none", "1/x", "1/x2")


def _require(settings: object, name: str, is_valid: bool, wanted: str) -> None:
    """The command line checks its options itself; this is for callers in Python."""
    if not is_valid:
        raise Flexp2Error(f"{name} cannot be {getattr(settings, name)!r}. Give {wanted}.")


def _require_choices(settings: object, **choices: tuple[str | None, ...]) -> None:
    for name, own in choices.items():
        _require(settings, name, getattr(settings, name) in own, f"one of {', '.join(map(repr, own))}")


def _require_at_least(settings: object, **least: float) -> None:
    for name, limit in least.items():
        _require(settings, name, getattr(settings, name) >= limit, f"{limit} or more")


def _require_positive(settings: object, *names: str) -> None:
    for name in names:
        _require(settings, name, (value := getattr(settings, name)) is None or value > 0, "a number above 0")


def _make_plain(settings: Any) -> None:
    """Numpy's numbers become Python's, which can be stored, and what is no number where one belongs is refused."""
    for field in fields(settings):
        value, kinds = getattr(settings, field.name), set(get_args(field.type) or [field.type])
        if hasattr(value, "item") and not getattr(value, "shape", ()):
            object.__setattr__(settings, field.name, value := value.item())
        needs_number = kinds <= {int, float, NoneType} and (value is not None or NoneType not in kinds)
        if needs_number and not isinstance(value, Real if float in kinds else Integral):
            raise Flexp2Error(f"{field.name} cannot be {value!r}. Give a {'whole ' * (int in kinds)}number.")
        if needs_number and float in kinds:
            object.__setattr__(settings, field.name, float(value))  # 10 and 10.0 must resume the same study


def _make_numbers(settings: object, name: str) -> None:
    """A tuple, from any collection of them."""
    given = getattr(settings, name)
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise Flexp2Error(f"{name} cannot be {given!r}. Give numbers in brackets, as in [73, 207].")
    object.__setattr__(settings, name, tuple(map(float, given)))


def _paths_to_text(settings: object, *names: str) -> None:
    """Settings are stored as JSON, and a caller in Python may give any kind of path."""
    for name in names:
        if (path := getattr(settings, name)) is not None:
            object.__setattr__(settings, name, os.path.expanduser(path))  # noqa: PTH111 (never raises)


def _make_tuple(settings: object, name: str) -> None:
    """Of text, from one item or several."""
    given = getattr(settings, name)
    object.__setattr__(
        settings, name, tuple(map(os.path.expanduser, [given] if isinstance(given, str | os.PathLike) else given))
    )


@dataclass(frozen=True)
class ReadSettings:
    """What a CSV file of a run cannot say about itself. None means that the file must tell.

    Attributes:
        time_unit: "min", "s" or "ms".
        layout: "wide", "long" or "transposed".
        scan_interval: Seconds from scan to scan, for tables that give only scan numbers.
        first_scan: Seconds, the time of scan 1 in such a table.
        decimal: "." or ",".

    Example:
        >>> import flexp2_cli as flexp2
        >>> runs = flexp2.read_runs(flexp2.example_runs(), settings=flexp2.ReadSettings(time_unit="s"))
    """

    time_unit: str | None = None
    layout: str | None = None
    scan_interval: float | None = None
    first_scan: float | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        _make_plain(self)
        _require_choices(self, time_unit=(None, *TIME_UNITS), layout=(None, *LAYOUTS), decimal=(None, ".", ","))
        _require_positive(self, "scan_interval")


@dataclass(frozen=True)
class BinSettings:
    """How recorded masses become channels.

    Attributes:
        width: Of a channel, in m/z.
        edge: The share of a channel that lies above its centre.
        mz_range: The lowest and the highest m/z to use.
        exclude_mz: Channels to leave out.
        correct_masses: In runs whose mass scale is off; never with a width below 1.

    Example:
        >>> import flexp2_cli as flexp2
        >>> runs = flexp2.read_runs(flexp2.example_runs())
        >>> model = flexp2.fit(runs, (10.03, 10.3), binning=flexp2.BinSettings(mz_range=(50, 150)))
        >>> float(model.mz[0])
        50.0
    """

    width: float = 1.0
    edge: float = 0.65
    mz_range: tuple[float, float] | None = None
    exclude_mz: tuple[float, ...] = ()
    correct_masses: bool = True

    def __post_init__(self) -> None:
        _make_plain(self)
        _make_numbers(self, "exclude_mz")
        if self.mz_range is not None:
            _make_numbers(self, "mz_range")
        _require_positive(self, "width")
        _require(self, "edge", 0 <= self.edge <= 1, "0 to 1")


@dataclass(frozen=True)
class FitSettings:
    """How an interval is fitted.

    Attributes:
        method: "flexible", or the plain "published" and "classic".
        rank: The number of components, baseline included. None chooses it from the data.
        max_rank: The highest that may be chosen.
        starts: How many first guesses are fitted.
        init: Their kind: "auto", "random", "parafac", "nmf" or "purest".
        seed: Of the first guesses.
        snr: In dB; sets the first coupling weights of the published method.
        max_iter: Iterations for each start, at most.
        tol: The relative change of cost that ends a start. None is 1e-6, or 1e-4 ahead of refinement.
        coupling: Of the flexible method, as a share of a slice's energy.
        refine: Give each compound one peak shape, and search what is left.
        deskew: "auto", "off", or the scans by which the highest m/z is read after the lowest.
        unimodal: Allow each profile one maximum.
        noise_levels: Pairs of a sample and its relative noise. Without them, the noise is measured.

    Example:
        >>> import flexp2_cli as flexp2
        >>> runs = flexp2.read_runs(flexp2.example_runs())
        >>> len(flexp2.fit(runs, (10.03, 10.3), flexp2.FitSettings(rank=4, starts=4)).kinds)
        4
    """

    method: str = "flexible"
    rank: int | None = None
    max_rank: int = 40
    starts: int = 10
    init: str = "auto"
    seed: int = 0
    snr: float = 20.0
    max_iter: int = 1000
    tol: float | None = None
    coupling: float = 0.002
    refine: bool = True
    deskew: str | float = "auto"
    unimodal: bool = False
    noise_levels: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        _make_plain(self)
        levels = self.noise_levels.items() if isinstance(self.noise_levels, dict) else self.noise_levels
        object.__setattr__(self, "noise_levels", tuple((sample, float(level)) for sample, level in levels))
        _require_choices(self, method=METHODS, init=INITS)
        _require(self, "rank", self.rank is None or 1 <= self.rank <= MAX_RANK, f"None, or 1 to {MAX_RANK}")
        _require(self, "max_rank", 1 <= self.max_rank <= MAX_RANK, f"1 to {MAX_RANK}")
        _require_at_least(self, starts=1, max_iter=1, coupling=0)
        is_skew = self.deskew in ("auto", "off") if isinstance(self.deskew, str) else abs(self.deskew) <= 2
        _require(self, "deskew", is_skew, "'auto', 'off', or -2 to 2")
        _require(self, "noise_levels", all(level > 0 for _, level in self.noise_levels), "levels above 0")

    @property
    def fewest_scans(self) -> int:
        return max(self.rank or 0, 3)

    @property
    def refines(self) -> bool:
        return self.refine and self.method == "flexible"

    @property
    def tolerance(self) -> float:
        return float(self.tol if self.tol is not None else 1e-4 if self.refines else 1e-6)


@dataclass(frozen=True)
class IdentifySettings:
    """How peaks are named.

    Attributes:
        libraries: Paths of MSP files.
        alkanes: Path of a table of alkanes and their retention times, or of a run of them.
        hits: Kept for each compound.
        min_match: From 0 to 1000. Below it, a compound stays unknown.
        match_factor: "identity" or "similarity".
        ri_window: Hits whose retention index is further off are dropped. It needs a ladder.
        fames: In place of `alkanes`, the same for fatty acid methyl esters.
        fame_scale: "carbons" (100 for each) or "fiehn". "auto" follows the ladder's table or the libraries.

    Example:
        >>> import flexp2_cli as flexp2
        >>> runs = flexp2.example_runs()
        >>> naming = flexp2.IdentifySettings(libraries=runs / "truth" / "spectra.msp", min_match=900)
        >>> flexp2.run_study(runs, output="example_study", identify=naming).matches.names[0]
        'Simulated compound 1'
    """

    libraries: tuple[str, ...] = ()
    alkanes: str | None = None
    hits: int = 5
    min_match: float = 800.0
    match_factor: str = "identity"
    ri_window: float | None = None
    fames: str | None = None
    fame_scale: str = "auto"

    def __post_init__(self) -> None:
        _make_plain(self)
        _make_tuple(self, "libraries")
        _paths_to_text(self, "alkanes", "fames")
        _require_at_least(self, hits=1)
        _require(self, "min_match", 0 <= self.min_match <= 1000, "0 to 1000")
        _require_choices(self, match_factor=MATCH_FACTORS, fame_scale=FAME_SCALES)
        _require_positive(self, "ri_window")


@dataclass(frozen=True)
class QuantifySettings:
    """How areas become concentrations, and which peaks are kept. The three limits are notame's.

    Attributes:
        samples: Path of the sample sheet.
        compounds: Path of the table of compounds.
        curve: "auto", "linear", "origin", "quadratic" or "addition", for the compounds whose row gives none.
        weighting: "auto", "none", "1/x" or "1/x2", likewise.
        excluded_standards: Each is "run", or "run:compound".
        tolerance: Percent by which a standard or check may be off (ICH M10); a third more at the lowest level.
        remove_drift: Correct the areas by the pooled QCs.
        max_blank_ratio: Of the median blank to the median sample.
        max_qc_rsd: Relative spread of the QCs, by median and MAD, as a fraction.
        max_d_ratio: Of the QCs' MAD to the samples'.
        pool_batches: Fit one curve to the standards of all batches.
        ion_ratio_tolerance: Percent of a qualifier's ratio in the standards by which it may be off; 0 for no check.

    Example:
        >>> import flexp2_cli as flexp2
        >>> runs = flexp2.example_runs()
        >>> sheets = flexp2.QuantifySettings(runs / "samples.csv", runs / "compounds.csv", curve="linear")
        >>> flexp2.run_study(runs, output="example_study", quantify=sheets).quantification.curves[0].curve
        'linear'
    """

    samples: str | None = None
    compounds: str | None = None
    curve: str = "auto"
    weighting: str = "auto"
    excluded_standards: tuple[str, ...] = ()
    tolerance: float = 15.0
    remove_drift: bool = True
    max_blank_ratio: float = 0.05
    max_qc_rsd: float = 0.2
    max_d_ratio: float = 0.4
    pool_batches: bool = False
    ion_ratio_tolerance: float = 30.0

    def __post_init__(self) -> None:
        _make_plain(self)
        _paths_to_text(self, "samples", "compounds")
        _make_tuple(self, "excluded_standards")
        _require_choices(self, curve=CURVES, weighting=WEIGHTINGS)
        _require_positive(self, "tolerance")
        _require_at_least(self, max_blank_ratio=0, max_qc_rsd=0, max_d_ratio=0, ion_ratio_tolerance=0)


@dataclass(frozen=True)
class OutputSettings:
    """What is written beside the tables and the report.

    Attributes:
        plots: Draw the plots.
        plot_format: "png" (300 dpi), "svg" or "pdf".
        samples_as_rows: Also write `areas_by_sample.csv`.
        grades: Those of the compounds that a study's plot marks, beside targets and accepted rows.

    Example:
        >>> import flexp2_cli as flexp2
        >>> writing = flexp2.OutputSettings(plots=False, samples_as_rows=True)
        >>> table = flexp2.run_study(flexp2.example_runs(), output="example_study", writing=writing)
    """

    plots: bool = True
    plot_format: str = "png"
    samples_as_rows: bool = False
    grades: tuple[str, ...] = GRADES

    def __post_init__(self) -> None:
        _make_plain(self)
        object.__setattr__(self, "grades", chosen_grades(self.grades))
        _require_choices(self, plot_format=PLOT_FORMATS)


@dataclass(frozen=True)
class SurveySettings:
    """How a study's drift and intervals are found.

    Attributes:
        max_drift: Seconds by which a run may stray from the others. 0 moves no window.
        min_signal: The signal-to-noise ratio that a compound needs in one run to get an interval.
        start: Minutes. Compounds that elute earlier are left out.
        end: Minutes, likewise.

    Example:
        >>> import flexp2_cli as flexp2
        >>> survey = flexp2.SurveySettings(max_drift=10)
        >>> len(flexp2.run_study(flexp2.example_runs(), output="example_survey", survey=survey).ids)
        3
    """

    max_drift: float = 30.0
    min_signal: float = 20.0
    start: float | None = None
    end: float | None = None

    def __post_init__(self) -> None:
        _make_plain(self)
        _require_at_least(self, max_drift=0, min_signal=1)
        if not self.span[0] < self.span[1]:
            raise Flexp2Error(
                f"The range of time ends at {self.end} min, and starts at {self.start}. Give the earlier time first."
            )

    @property
    def span(self) -> tuple[float, float]:
        """Seconds."""
        return -math.inf if self.start is None else 60 * self.start, math.inf if self.end is None else 60 * self.end
