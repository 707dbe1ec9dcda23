"""Steps 5 to 7 of Algorithm 1: A, B_k and D_k, by nonnegative coordinate descent (Gillis and Glineur, 2012)."""

import numpy as np

from flexp2_cli.compiled import inlined, step
from flexp2_cli.parafac2.data import Data
from flexp2_cli.parafac2.linalg import dot
from flexp2_cli.parafac2.state import State
from flexp2_cli.parafac2.unimodal import make_unimodal

# Sweeps end once they move this share, squared, of what the first one moved.
_SETTLED = 1e-10


@step
def _normalise(row: np.ndarray, length: int) -> None:
    """Scale to unit length. An empty row becomes flat over its first `length` entries."""
    squared = dot(row, row)
    if squared > 0:
        scale = 1 / np.sqrt(squared)
        for t in range(len(row)):
            row[t] *= scale
    else:
        for t in range(length):
            row[t] = 1 / np.sqrt(length)


@step
def solve_rows(
    gram: np.ndarray, cross: np.ndarray, rows: np.ndarray, free: np.ndarray, sweeps: int, unit: bool, unimodal: int
) -> None:
    """Lower tr(X' gram X) - 2 tr(X' cross) over nonnegative X = rows, one row at a time.

    `unit` keeps each row at length 1. `unimodal`, unless 0, is the number of entries that form one hill.
    `free` is scratch space of a row's length.
    """
    rank, size = rows.shape
    first_change = 0.0
    for sweep in range(sweeps):
        change = 0.0
        for r in range(rank):
            if gram[r, r] <= 0:
                continue
            for t in range(size):
                free[t] = cross[r, t]
            for j in range(rank):
                if j != r:
                    weight = gram[r, j]
                    for t in range(size):
                        free[t] -= weight * rows[j, t]
            if unimodal:
                make_unimodal(free[:unimodal])
            squared = 0.0
            for t in range(size):
                free[t] = free[t] if free[t] > 0 else 0.0
                squared += free[t] * free[t]
            if unit and squared == 0:
                continue
            scale = 1 / np.sqrt(squared) if unit else 1 / gram[r, r]
            for t in range(size):
                change += (free[t] * scale - rows[r, t]) ** 2
                rows[r, t] = free[t] * scale
        if sweep == 0:
            first_change = change
        if change <= _SETTLED * first_change:
            return


@step
def refresh_profile_grams(state: State) -> None:
    count, rank, size = state.profiles.shape
    profiles, grams = state.profiles, state.profile_grams
    for k in range(count):
        for i in range(rank):
            for j in range(i + 1):
                total = 0.0
                for t in range(size):
                    total += profiles[k, i, t] * profiles[k, j, t]
                grams[k, i, j] = grams[k, j, i] = total


@inlined
def update_spectra(state: State, data: Data, sweeps: int) -> None:
    """A, with unit columns; their lengths move into D_k, which leaves the model as it is."""
    count, rank = state.amounts.shape
    spectra, amounts, profiles = state.spectra, state.amounts, state.profiles
    elution = state.projections  # free until the end of this step
    gram = np.zeros((rank, rank))
    for k in range(count):
        for r in range(rank):
            scans, amount = elution[r, data.offsets[k] : data.offsets[k + 1]], amounts[k, r]
            for t in range(len(scans)):
                scans[t] = amount * profiles[k, r, t]
            for j in range(rank):
                gram[r, j] += amount * amounts[k, j] * state.profile_grams[k, r, j]
    cross = np.dot(np.dot(elution, data.scores.T), data.basis)
    solve_rows(gram, cross, spectra, np.zeros(spectra.shape[1]), sweeps, np.bool_(False), np.int64(0))
    for r in range(rank):
        length = np.sqrt(dot(spectra[r], spectra[r]))
        for k in range(count):
            amounts[k, r] *= length
        _normalise(spectra[r], spectra.shape[1])
    for i in range(rank):
        for j in range(rank):
            state.spectra_gram[i, j] = dot(spectra[i], spectra[j])
    np.dot(np.dot(spectra, data.basis.T), data.scores, state.projections)


@inlined
def update_profiles(state: State, data: Data, sweeps: int, unit: bool, unimodal: bool) -> None:
    """B_k, drawn to the data and to P_k B*. Records the coupling errors."""
    count, rank, size = state.profiles.shape
    amounts, shared, rotations = state.amounts, state.shared, state.rotations
    gram, free = np.zeros((rank, rank)), np.zeros(size)
    cross, target = np.zeros((rank, size)), np.zeros((rank, size))
    for k in range(count):
        start, length, mu = data.offsets[k], data.offsets[k + 1] - data.offsets[k], state.mu[k]
        profiles = state.profiles[k]
        for r in range(rank):
            for t in range(size):
                target[r, t] = 0.0
            for j in range(rank):
                gram[r, j] = amounts[k, r] * amounts[k, j] * state.spectra_gram[r, j]
                weight = shared[r, j]
                for t in range(size):
                    target[r, t] += weight * rotations[k, j, t]
            gram[r, r] += mu
            seen, amount = state.projections[r, start : start + length], amounts[k, r]
            for t in range(length):
                cross[r, t] = amount * seen[t] + mu * target[r, t]
            for t in range(length, size):
                cross[r, t] = 0.0
            if unit:
                _normalise(profiles[r], length)
        solve_rows(gram, cross, profiles, free, sweeps, unit, length if unimodal else 0)
        error = 0.0
        for r in range(rank):
            for t in range(size):
                error += (profiles[r, t] - target[r, t]) ** 2
        state.coupling_errors[k] = error
    refresh_profile_grams(state)


@inlined
def update_amounts(state: State, data: Data, sweeps: int) -> None:
    """D_k. Records the fit errors, which follow from the same small matrices."""
    count, rank = state.amounts.shape
    amounts, profiles = state.amounts, state.profiles
    gram, cross = np.zeros((rank, rank)), np.zeros(rank)
    for k in range(count):
        for r in range(rank):
            seen = state.projections[r, data.offsets[k] : data.offsets[k + 1]]
            total = 0.0
            for t in range(len(seen)):
                total += seen[t] * profiles[k, r, t]
            cross[r] = total
            for j in range(rank):
                gram[r, j] = state.spectra_gram[r, j] * state.profile_grams[k, r, j]
        for _ in range(sweeps):
            change = 0.0
            for r in range(rank):
                slope, before = cross[r], amounts[k, r]
                for j in range(rank):
                    slope -= gram[r, j] * amounts[k, j]
                amounts[k, r] = max(before + slope / gram[r, r], 0.0) if gram[r, r] > 0 else 0.0
                change += (amounts[k, r] - before) ** 2
            if change <= 1e-16 * data.energies[k]:
                break
        error = data.energies[k]
        for r in range(rank):
            error -= 2 * amounts[k, r] * cross[r]
            for j in range(rank):
                error += amounts[k, r] * amounts[k, j] * gram[r, j]
        state.fit_errors[k] = max(error, 0.0)
