"""Core consistency (Bro and Kiers, 2003) of the PARAFAC model inside a PARAFAC2 model."""

import numpy as np

from flexp2_cli.parafac2.data import Data, pad
from flexp2_cli.parafac2.factors import Factors


def core_consistency(data: Data, factors: Factors) -> float:
    """100 where the components do not interact; low or negative where there are too many."""
    seen = data.scores.T @ (data.basis @ np.linalg.pinv(factors.spectra, rcond=1e-8).T)
    slices = pad(factors.rotations, data.offsets).mT @ pad(seen, data.offsets)
    # Each component's size is shared by its three modes, so that a small one does not blow up the core.
    sizes = np.cbrt(np.maximum(np.linalg.norm(factors.amounts, axis=0), 1e-12))
    slices = np.linalg.pinv(factors.shared * sizes, rcond=1e-8) @ slices / sizes
    core = np.tensordot(np.linalg.pinv(factors.amounts / sizes**2, rcond=1e-8), slices, 1)
    np.einsum("iii->i", core)[:] -= 1
    return float(100 * (1 - (core**2).sum() / len(sizes)))
