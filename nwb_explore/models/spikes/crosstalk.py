"""Find units that share spikes, which a factor model would mistake for a latent."""

from collections.abc import Sequence

import numpy as np

from nwb_explore.models._types import Floats

_COINCIDENT = 0.00101  # seconds; a little over one sample of the coarsest clocks
_SHIFT = 0.01
_SUSPECT, _DUPLICATE = 0.1, 0.9
_MIN_SHARED_SPIKES = 10


def redundant_units(
    counts: Floats, spike_times: Sequence[Floats], max_shared: float
) -> dict[int, tuple[int, float]]:
    """Map each unit that should go to the unit that it repeats, and the share repeated.

    Shared spikes correlate the bin-to-bin changes of ``counts`` (bins x units), as shared slow
    signals hardly do. Pairs that pass that screen are compared spike by spike, and the unit with
    fewer spikes goes. The share is 1 for a duplicate.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.triu(np.atleast_2d(np.corrcoef(np.diff(counts, axis=0).T)), 1)
    redundant: dict[int, tuple[int, float]] = {}
    pairs = np.argwhere(correlations > _SUSPECT).tolist()
    for pair in sorted(pairs, key=lambda pair: -correlations[*pair]):
        kept, lesser = sorted(pair, key=lambda unit: -len(spike_times[unit]))
        if kept in redundant or lesser in redundant:
            continue
        if correlations[*pair] > _DUPLICATE:
            redundant[lesser] = kept, 1.0
            continue
        found, chance = (
            _coincident(spike_times[lesser] + shift, spike_times[kept]) for shift in (0, _SHIFT)
        )
        share = (found - chance) / max(1, len(spike_times[lesser]) - chance)
        if found - chance >= _MIN_SHARED_SPIKES and share > max_shared:
            redundant[lesser] = kept, share
    return redundant


def _coincident(times: Floats, others: Floats) -> int:
    before, after = (np.searchsorted(others, times + lag) for lag in (-_COINCIDENT, _COINCIDENT))
    return int((after > before).sum())
