"""PyMassSpec's documented workflow: smoothing, Biller-Biemann peak detection, areas, and alignment.

Its settings are chosen for each study with the truth in hand, which no user has. The time is that of one setting.
"""

import io
import time
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path

import numpy as np
from pyms.BillerBiemann import BillerBiemann, num_ions_threshold, rel_threshold
from pyms.DPA.Alignment import Alignment, exprl2alignment
from pyms.DPA.PairwiseAlignment import PairwiseAlignment, align_with_tree
from pyms.Experiment import Experiment
from pyms.GCMS.IO.ANDI import ANDI_reader
from pyms.IntensityMatrix import IntensityMatrix, build_intensity_matrix_i
from pyms.Noise.SavitzkyGolay import savitzky_golay_im
from pyms.Peak.Function import peak_sum_area, peak_top_ion_areas
from pyms.TopHat import tophat_im
from study_scores import Scores, score

from flexp2_cli.records.simulation import Simulation

SMOOTHING = 7  # scans, its default
WINDOWS = (5, 9)  # scans in which an apex is the highest
COMBINED = (2, 3)  # scans whose apexes make one peak
CUTOFFS = (100, 200)  # counts that three ions must reach; at 50, most peaks are noise
TOLERANCES = (2.5, 10.0)  # seconds, in the alignment
GAP_PENALTY, LEAST_SHARE, LEAST_RUNS = 0.3, 2, 2


def prepared(file: Path, mz: np.ndarray) -> IntensityMatrix:
    matrix = tophat_im(savitzky_golay_im(build_intensity_matrix_i(ANDI_reader(file)), SMOOTHING), "1.5m")
    if not np.array_equal(matrix.mass_list, mz):  # the alignment needs one axis
        counts = np.zeros((len(matrix.time_list), len(mz)))
        counts[:, np.isin(mz, matrix.mass_list)] = matrix.intensity_array
        matrix = IntensityMatrix(matrix.time_list, mz.astype(int).tolist(), counts)
    return matrix


def detected(name: str, matrix: IntensityMatrix, window: int, combined: int, cutoff: float) -> Experiment:
    peaks = rel_threshold(BillerBiemann(matrix, window, combined), LEAST_SHARE, copy_peaks=False)
    peaks = num_ions_threshold(peaks, 3, cutoff, copy_peaks=False)
    for peak in peaks:
        peak.area, peak.ion_areas = float(peak_sum_area(matrix, peak)) or 1e-9, peak_top_ion_areas(matrix, peak)
    return Experiment(name, peaks)


def scores_of(truth: Simulation, aligned: Alignment) -> list[Scores]:
    """With its summed areas, and with those of each peak's common ion."""
    peaks = aligned.aligned_peaks()
    times, spectra = np.array([peak.rt / 60 for peak in peaks]), np.array([p.mass_spectrum.mass_spec for p in peaks]).T
    rows = [aligned.peakpos[aligned.expr_code.index(name)] for name in truth.samples]
    summed = np.array([[peak.area if peak else 0 for peak in row] for row in rows])
    ions = aligned.common_ion()
    single = [[(p and p.get_ion_area(ion)) or 0 for p, ion in zip(row, ions, strict=True)] for row in rows]
    shares = spectra[np.searchsorted(truth.mz, ions), np.arange(len(ions))] / spectra.sum(0) + 1e-30
    seconds, unit = np.median(np.diff(truth.times)), spectra / np.linalg.norm(spectra, axis=0)
    return [score(truth, times, truth.mz, unit, areas * seconds) for areas in (summed, np.array(single) / shares)]


def best_of_pymassspec(truth: Simulation, runs: Path) -> tuple[Scores, float]:
    """The tolerance is tried on the best of the other settings."""

    def attempt(setting: tuple[int, int, int], tolerance: float) -> tuple[Scores, float, tuple[int, int, int]]:
        began = time.perf_counter()
        experiments = [detected(name, matrix, *setting) for name, matrix in matrices.items()]
        aligned = align_with_tree(PairwiseAlignment(exprl2alignment(experiments), tolerance, GAP_PENALTY), LEAST_RUNS)
        seconds = time.perf_counter() - began
        return max(scores_of(truth, aligned), key=merit), seconds, setting

    def merit(scores: Scores) -> tuple[int, int]:
        return scores.tracked.sum(), -scores.rows

    with redirect_stdout(io.StringIO()):
        began = time.perf_counter()
        matrices = {name: prepared(next(runs.glob(f"{name}.*")), truth.mz) for name in truth.samples}
        reading = time.perf_counter() - began
        tried = [attempt(setting, TOLERANCES[0]) for setting in product(WINDOWS, COMBINED, CUTOFFS)]
        leader = max(tried, key=lambda one: merit(one[0]))
        tried += [attempt(leader[2], tolerance) for tolerance in TOLERANCES[1:]]
    scores, seconds, _ = max(tried, key=lambda one: merit(one[0]))
    return scores, reading + seconds
