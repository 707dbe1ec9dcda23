"""What the solvers take and give."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.parafac2.data import per_scan, per_slice


@dataclass(frozen=True)
class Guess:
    spectra: np.ndarray  # n x R, A
    profiles: np.ndarray  # N x R, the B_k stacked
    amounts: np.ndarray  # K x R, the diagonals of D_k

    def elution(self, offsets: np.ndarray) -> np.ndarray:
        """B_k D_k, stacked."""
        return self.profiles * per_scan(self.amounts, offsets)


@dataclass(frozen=True)
class Factors(Guess):
    rotations: np.ndarray  # N x R, the P_k stacked
    shared: np.ndarray  # R x R, B*
    mu: np.ndarray  # K
    costs: np.ndarray  # per iteration
    fit_error: float  # the squared residual, on data of norm 1
    converged: bool


def split_elution(spectra: np.ndarray, elution: np.ndarray, offsets: np.ndarray) -> Guess:
    """Factors with unit columns whose product is `elution @ spectra.T`. An empty column becomes a flat one."""
    lengths = np.linalg.norm(spectra, axis=0)
    unit_spectra = np.where(lengths > 0, spectra / np.where(lengths > 0, lengths, 1), len(spectra) ** -0.5)
    elution = elution * lengths
    amounts = np.sqrt(per_slice(elution**2, offsets))
    scale = per_scan(amounts, offsets)
    flat = per_scan(np.diff(offsets) ** -0.5, offsets)[:, None]
    return Guess(unit_spectra, np.where(scale > 0, elution / np.where(scale > 0, scale, 1), flat), amounts)
