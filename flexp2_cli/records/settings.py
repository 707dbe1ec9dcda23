"""The settings of each stage. Imports nothing heavy, so that `--help` can show the defaults."""

from dataclasses import dataclass

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_RANK

METHODS = ("flexible", "published", "classic")
INITS = ("auto", "random", "parafac", "nmf", "purest")
CURVES = ("auto", "linear", "origin", "quadratic")
WEIGHTINGS = ("auto", "none", "1/x", "1/x2")


def _refuse_invalid(settings: object, valid: dict[str, bool], command: str) -> None:
    for name, is_valid in valid.items():
        if not is_valid:
            raise Flexp2Error(
                f"{name} cannot be {getattr(settings, name)!r}. `flexp2 {command} --help` gives its range."
            )


@dataclass(frozen=True)
class ReadSettings:
    """What a table cannot say about itself; None means that the file must tell."""

    time_unit: str | None = None  # "min", "s" or "ms"
    layout: str | None = None  # "wide", "long" or "transposed"
    scan_interval: float | None = None  # seconds, for tables keyed by scan number
    first_scan: float | None = None  # seconds, the time of scan 1 in such a table
    decimal: str | None = None  # "." or ","


@dataclass(frozen=True)
class BinSettings:
    width: float = 1.0
    edge: float = 0.65  # the share of a bin that lies above its centre
    mz_range: tuple[float, float] | None = None
    exclude_mz: tuple[float, ...] = ()
    correct_masses: bool = True  # in runs whose mass scale is off; never with a width below 1


@dataclass(frozen=True)
class FitSettings:
    method: str = "flexible"
    rank: int | None = None  # None chooses it from the data
    max_rank: int = 40
    starts: int = 10
    init: str = "auto"
    seed: int = 0
    snr: float = 20.0  # dB; sets the first coupling weights of the published method
    max_iter: int = 1000
    tol: float | None = None  # None is 1e-6, or 1e-4 where refinement finishes the fit
    coupling: float = 0.002
    refine: bool = True
    deskew: str | float = "auto"  # "auto", "off", or scans by which the highest m/z is read after the lowest
    unimodal: bool = False
    noise_levels: tuple[tuple[str, float], ...] = ()  # (sample, relative noise)

    def __post_init__(self) -> None:
        """The command line checks its options itself; this is for callers in Python."""
        valid = {
            "method": self.method in METHODS,
            "init": self.init in INITS,
            "rank": self.rank is None or self.rank in range(1, MAX_RANK + 1),
            "max_rank": self.max_rank in range(1, MAX_RANK + 1),
            "starts": self.starts >= 1,
            "max_iter": self.max_iter >= 1,
            "coupling": self.coupling >= 0,
            "deskew": self.deskew in ("auto", "off") if isinstance(self.deskew, str) else abs(self.deskew) <= 2,
            "noise_levels": all(level > 0 for _, level in self.noise_levels),
        }
        _refuse_invalid(self, valid, "fit")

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
    libraries: tuple[str, ...] = ()  # paths of MSP files
    alkanes: str | None = None  # path of a table of alkanes, or of a run of them
    hits: int = 5  # kept per compound
    min_match: float = 800.0  # below this a compound stays unknown
    match_factor: str = "identity"  # or "similarity"
    ri_window: float | None = None  # hits whose retention index is further off are dropped
    fames: str | None = None  # in place of alkanes: the same for fatty acid methyl esters
    fame_scale: str = "auto"  # "carbons" (100 for each) or "fiehn"; "auto" follows the ladder's table or the libraries


@dataclass(frozen=True)
class QuantifySettings:
    samples: str | None = None  # path of the sample sheet
    compounds: str | None = None  # path of the table of compounds
    curve: str = "auto"
    weighting: str = "auto"
    excluded_standards: tuple[str, ...] = ()  # "run", or "run:compound"
    tolerance: float = 15.0  # percent, for standards and checks (ICH M10); a third more at the lowest level
    remove_drift: bool = True
    max_blank_ratio: float = 0.05  # these three are notame's
    max_qc_rsd: float = 0.2
    max_d_ratio: float = 0.4

    def __post_init__(self) -> None:
        valid = {
            "curve": self.curve in CURVES,
            "weighting": self.weighting in WEIGHTINGS,
            "tolerance": self.tolerance > 0,
        }
        _refuse_invalid(self, valid, "quantify")


@dataclass(frozen=True)
class OutputSettings:
    plots: bool = True
    plot_format: str = "png"
    samples_as_rows: bool = False


@dataclass(frozen=True)
class SurveySettings:
    max_drift: float = 30.0  # seconds by which a run may stray from the others; 0 moves no window
    min_signal: float = 20.0  # in units of the noise: what a compound in one run needs to get an interval
