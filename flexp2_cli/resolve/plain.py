"""The plain methods, whose factors stand as they are. The shapes only serve to judge them, and to measure new runs."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.parafac2.data import pad, per_slice
from flexp2_cli.prepare.deskew import deskew
from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.learning import Learning
from flexp2_cli.records.model import Coupling, Diagnostics, Model
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.refine.guess import with_profiles
from flexp2_cli.refine.loop import refine
from flexp2_cli.resolve.choice import given_noise
from flexp2_cli.resolve.evidence import judge
from flexp2_cli.resolve.problem import empty_fit, used_channels
from flexp2_cli.resolve.start import Proposal, propose
from flexp2_cli.resolve.view import Component, Measured
from flexp2_cli.tuning import ENOUGH

_ITERATIONS = 3  # to lay shapes over the factors, for the test
_DISAGREE = "The starts disagree on the spectra. Check the profiles; more --starts or a lower rank may settle it."


@dataclass(frozen=True)
class Plain:
    instrument: Instrument
    proposal: Proposal  # on all channels, and in counts
    compounds: CompoundList  # its peaks, with their positions in it as ids
    durations: np.ndarray  # N
    record: Learning
    is_classic: bool

    @property
    def warnings(self) -> list[str]:
        return [_DISAGREE] * self.proposal.starts_disagree()

    def components(self, measured: Measured) -> list[Component]:
        proposal, places = self.proposal, {int(tag): r for r, tag in enumerate(self.compounds.ids)}
        components = []
        for position, (spectrum, profile) in enumerate(zip(proposal.spectra, proposal.elution.T, strict=True)):
            r, other = places.get(position), "noise" if proposal.is_peak[position] or not profile.any() else "baseline"
            components.append(Component(other if r is None else measured.grades[r].kind, spectrum, profile, r))
        return components

    def diagnostics(self, model: Model, slices: Slices) -> Diagnostics:
        """With the residuals of the factors themselves, where the readings can be used."""
        counts, offsets = np.concatenate(slices.counts), self.proposal.data.offsets
        counts = np.concatenate([deskew(one, self.instrument.lags) for one in np.split(counts, offsets[1:-1])])
        usable = ~np.concatenate(slices.saturated) if slices.saturated else 1
        left = (((counts - self.proposal.elution @ self.proposal.spectra) * usable) ** 2).sum(1)
        whole = per_slice(((counts * usable) ** 2).sum(1), offsets)
        return replace(
            model.diagnostics,
            explained_variance=float(1 - left.sum() / whole.sum()) if whole.any() else 1.0,
            sample_explained_variance=1 - per_slice(left, offsets) / np.where(whole > 0, whole, np.inf),
            residual_norms=pad(np.sqrt(left), offsets, np.nan),
        )

    def coupling(self, model: Model) -> Coupling:
        """As the solver left it, in the model's order."""
        winner, offsets = self.proposal.starts.winner, self.proposal.data.offsets
        apart = per_slice(((winner.profiles - winner.rotations @ winner.shared) ** 2).sum(1), offsets)
        # The classic model holds exactly; its profiles differ from P_k B* only by the signs that turn them upright.
        errors = apart / (per_slice((winner.profiles**2).sum(1), offsets) + 1e-300) * (not self.is_classic)
        order = (self.proposal.spectra @ model.spectra).argmax(0)
        return Coupling(pad(winner.rotations, offsets, np.nan), winner.shared[:, order], winner.mu, errors)


def plain_fit(slices: Slices, instrument: Instrument, settings: FitSettings, jobs: int) -> Plain:
    channels = used_channels(slices, 1)
    fit = empty_fit(slices, instrument, channels, given_noise(slices.samples, settings.noise_levels))
    proposal = propose(fit, settings, jobs)
    peaks = np.flatnonzero(proposal.is_peak)
    fit = with_profiles(fit, proposal.spectra[peaks], proposal.elution[:, peaks], tuple(map(str, peaks)))
    fit = refine(fit, _ITERATIONS, learns=False)
    compounds = fit.compounds
    if fit.rank:
        verdicts = judge(fit)
        compounds = replace(compounds, evidence=verdicts.evidence, tallest=fit.heights.max(0) * instrument.unit).only(
            verdicts.alone > ENOUGH
        )
    spectra, background = np.zeros((len(proposal.spectra), len(slices.mz))), np.zeros(len(slices.mz))
    spectra[:, channels] = proposal.spectra[:, : len(channels)]
    background[channels] = fit.background.mean(0)[: len(channels)].clip(0) * instrument.unit
    record = Learning(proposal.record(), np.zeros((0, 4)), "It is what stands above the noise.", background)
    proposal = replace(proposal, spectra=spectra, elution=proposal.elution * instrument.unit)
    compounds = compounds.spread_over(channels, len(slices.mz))
    return Plain(instrument, proposal, compounds, fit.readings.durations, record, settings.method == "classic")


def with_plain_areas(measured: Measured, plain: Plain) -> Measured:
    """Their errors include how far they are from the areas that the shapes give."""
    proposal, tables, places = plain.proposal, measured.tables, [int(tag) for tag in plain.compounds.ids]
    currents, offsets = proposal.elution[:, places] * proposal.spectra[places].sum(1), proposal.data.offsets
    unrecorded = 0 * tables["areas"]
    areas = per_slice(currents * plain.durations[:, None], offsets) + unrecorded
    changed = {
        "areas": areas,
        "heights": pad(currents, offsets).max(1) + unrecorded,
        "area_errors": np.hypot(tables["area_errors"], areas - tables["areas"]),
    }
    return replace(measured, tables=tables | changed)
