"""How well `flexp2 quantify` removes drift, and how long it takes on a large study.

python benchmarks/quantifying.py
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from timed_command import flexp2

from flexp2_cli import load_result
from flexp2_cli.outputs.results import write_study_result
from flexp2_cli.outputs.tables.csv_file import write_csv
from flexp2_cli.records.quantification import EVERY_COMPOUND
from flexp2_cli.records.settings import OutputSettings
from flexp2_cli.simulate.sequence import design_sequence
from flexp2_cli.simulate.settings import SimulationSettings

DRIFTING = (
    "--batches 2 --samples 15 --standards 0 --sensitivity-loss 0.6 --loss-spread 1 --compounds 20 --cluster-size 3"
)
LARGE = SimulationSettings(batches=10, samples=72, compounds=300)


def drift(folder: Path, seed: int) -> None:
    """Two batches of 21 runs, every fourth a QC. The spread is that of area / true amount over the samples."""
    flexp2("simulate", "-o", folder / "runs", "--seed", seed, *DRIFTING.split())
    flexp2("run", folder / "runs", "-o", folder / "study", "--samples", folder / "runs/samples.csv", "--no-plots")
    table = load_result(folder / "study")
    truth = np.genfromtxt(folder / "runs/truth/concentrations.csv", delimiter=",", skip_header=1)[:, 1:].T
    times = np.genfromtxt(folder / "runs/truth/areas.csv", delimiter=",", skip_header=1)[:, 1]
    peaks = np.abs(table.retention_times - times[:, None]).argmin(1)
    samples = [run.type == "sample" for run in table.quantification.injections]
    ratios = [(areas[:, peaks] / truth)[samples] for areas in (table.areas, table.quantification.quality.corrected)]
    raw, corrected = (ratio.std(0, ddof=1) / ratio.mean(0) for ratio in ratios)
    held_out = np.median(table.quantification.quality.qc_rsds[peaks])
    print(f"| {seed} | {np.median(raw):.1%} | {np.median(corrected):.1%} | {corrected.max():.1%} | {held_out:.1%} |")


def large_study(folder: Path, small: Path) -> None:
    """The areas are drawn, not fitted, so the report has no elution profiles."""
    rng, like = np.random.default_rng(0), load_result(small)
    design, amounts = design_sequence(rng, LARGE)
    (count, peaks), areas = amounts.shape, 1e6 * amounts * rng.lognormal(0, 0.01, amounts.shape)
    samples, ids = tuple(f"s{k:04}" for k in range(count)), tuple(f"p{p}" for p in range(peaks))
    rows, columns = np.arange(count) % len(like.samples), np.arange(peaks) % len(like.ids)
    table = replace(
        like,
        **{name: getattr(like, name)[..., columns] for name in ("spectra", "signal_to_noise", "selective_ions")},
        **dict.fromkeys(("factor_errors", "doubts", "model", "learnt", "targets", "quantification")),
        **{name: (getattr(like, name)[0],) * peaks for name in ("grades", "grade_reasons", "kinds", "interval_ids")},
        **{name: getattr(like, name)[np.ix_(rows, columns)] for name in ("apex_times", "heights", "poor_fit")},
        **dict.fromkeys(("drifts", "mass_scales", "inputs", "sample_paths", "unexplained"), ()),
        samples=samples,
        sample_flags=("",) * count,
        ids=ids,
        components=np.zeros(peaks, int),
        retention_times=np.linspace(5, 35, peaks),
        areas=areas,
        area_errors=0.005 * areas + 100,
        below_detection=areas == 0,
    )
    write_study_result(table, folder, OutputSettings(plots=False))
    runs = zip(samples, design.injections, strict=True)
    sheet = [(name, run.type, run.level(EVERY_COMPOUND), run.group, run.batch) for name, run in runs]
    write_csv([("sample", "type", "concentration", "group", "batch"), *sheet], folder / "sheet.csv")
    standard = ids[design.internal_standard]
    write_csv([("name", "peak", "internal_standard"), *((peak, peak, standard) for peak in ids)], folder / "table.csv")
    used = flexp2("quantify", folder, "--samples", folder / "sheet.csv", "--compounds", folder / "table.csv")
    print(f"{count:,} samples and {peaks} compounds, with all tables, the workbook and the report: {used}")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        print("| Seed | Raw spread | Corrected, median | Corrected, worst | Held-out QCs, median |")
        for seed in range(3):
            drift(Path(scratch, str(seed)), seed)
        large_study(Path(scratch, "large"), Path(scratch, "0", "study"))


if __name__ == "__main__":
    main()
