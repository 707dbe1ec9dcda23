"""Runs to try the functions on."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path


@cache
def example_runs() -> Path:
    """Write a small simulated batch into a temporary folder, which lasts until Python ends.

    Three compounds elute between 10.0 and 10.4 minutes; one is the internal standard.

    Returns:
        The folder. Beside the runs it holds `samples.csv`, `compounds.csv`, and the true answers under `truth/`.

    Example:
        >>> import flexp2_cli as flexp2
        >>> (flexp2.example_runs() / "samples.csv").is_file()
        True
    """
    from flexp2_cli.outputs.simulated_study import write_simulation
    from flexp2_cli.simulate.settings import SimulationSettings
    from flexp2_cli.simulate.study import simulate_study

    folder = Path(tempfile.mkdtemp(prefix="flexp2-example-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    study = simulate_study(SimulationSettings(batches=1))
    write_simulation(study, folder, "andi", "flexp2 simulate -o DIR --batches 1", "flexp2 run DIR -o study")
    return folder
