"""What can be chosen about a simulated study. Imports nothing heavy, so that `--help` can show the defaults."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SimulationSettings:
    seed: int = 0
    samples: int = 12
    compounds: int = 3
    cluster_size: int | None = None  # a whole run, with up to this many compounds overlapping; None is one interval
    resolution: float = 0.6  # the distance between neighbours over 4 sigma; 1.5 is baseline separation
    size_ratio: float = 10.0  # the largest compound's typical area over the smallest's
    likeness: float = 0.0  # the least cosine between the spectra of neighbours
    variation: float = 0.4  # standard deviation of the logarithm of a compound's amount over the samples
    absent_share: float = 0.0  # the chance that a sample lacks a compound; two samples always keep it
    drift: float = 1.5  # scans; standard deviation of the shift that all peaks of a sample share
    jitter: float = 0.3  # scans; standard deviation of each peak's own shift
    peak_width: float = 3.0  # scans, sigma
    tailing: float = 0.3  # the tail's time constant over sigma
    overload: float = 0.0  # fronting of the largest compound, in proportion to the amount; 3 is strong
    skew: float = 0.0  # scans by which the highest m/z is read after the lowest
    saturation: float = 0.0  # the share of the tallest signal that the detector cuts off
    height: float = 500_000.0  # counts over all m/z at the largest compound's typical apex
    baseline: float = 5_000.0  # counts per scan over all m/z
    noise: float = 15.0  # counts; standard deviation without any signal
    shot_noise: float = 4.0  # variance added per count of signal
    threshold: float = 30.0  # counts; the instrument stores nothing below it
    scan_interval: float = 0.3  # seconds
    start: float = 10.0  # minutes
    mz_range: tuple[int, int] = (35, 200)
    batches: int = 0  # of `samples` each, with QCs, blanks, standards and checks around them; 0 is samples alone
    standards: int = 7  # levels; 0 also leaves out the blanks, the checks and the internal standard
    sensitivity_loss: float = 0.3  # the share that is lost by the end of a batch
    loss_spread: float = 0.1  # the share of that loss by which compounds differ; at 1, each has a rate of its own
