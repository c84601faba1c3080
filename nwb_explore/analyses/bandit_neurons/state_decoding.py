"""How much is known of the choice within each state, from equally many trials."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted
from nwb_explore.models.bandit_neurons.matched_decoding import (
    matched_accuracy,
    matched_samples,
    swapped_samples,
)
from nwb_explore.models.bandit_neurons.selectivity import known_mean
from nwb_explore.models.stats.nulls import permutation_p
from nwb_explore.plots.bandit_neurons.subspace import plot_state_decoding

from . import _states
from ._states import FEWEST_PER_STATE, StateTrials

GLOSSARY = _states.GLOSSARY | {
    "accuracy_*": "Held-out balanced accuracy of a decoder trained and tested in that state "
    "[fraction]",
    "state_effect": "Accuracy in explore minus exploit, averaged over the samples [fraction]",
    "p_value": "Of the first sample's difference, against exchanges of its matched trials "
    "[probability]",
    "n_matched_trials": "The number of trials that each state gives to a sample.",
    "samples": "The accuracies from each matched sample.",
    "sample": "The sample, from 0.",
    "sample_trials": "Samples x (explore, exploit) x pairs: rows of the trials table.",
    "null_effects": "The difference in accuracy after each exchange [fraction]",
}


@analysis(
    tasks=["bandit"],
    needs=["hmm"],
    paper="ebitz-2018",
    plots=[plot_state_decoding],
    glossary=GLOSSARY,
    group_tests={"state_effect": 0.0},
)
def state_decoding(
    session: Session,
    *,
    align: str | None = None,
    window: tuple[float, float] = (-0.4, 0.1),
    min_rate: float = 2.0,
    penalty: float = 1.0,
    n_samples: int = 30,
    n_folds: int = 5,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_permutations: int = 199,
    hmm_result: str = "hmm",
    seed: int = 0,
) -> Result:
    """Decode the choice within each state, from samples of trials that are matched in count.

    Parameters
    ----------
    align
        The column of event times; by default the choice time.
    window
        Start and end, in seconds from the event.
    min_rate
        Leave out units with fewer spikes per second than this in the window.
    penalty
        The L2 penalty of the logistic regression, which is scikit-learn's 1/C.
    n_samples
        The number of matched samples.
    n_folds
        The number of folds, each contiguous in time. Trials are matched within them.
    where
        Use only trials that meet a condition, such as block=2,3.
    units
        Use only units that meet a condition, such as area=FEF.
    n_permutations
        Draws from the null; 0 skips the test.
    hmm_result
        The result that holds the states.
    seed
        Seeds the samples and the null.
    """
    faults = [f"penalty is {penalty}, and must be above 0."] * (not 0 < penalty < np.inf)
    if faults := faults + ["n_samples is 0, and must be at least 1."] * (n_samples < 1):
        raise InputError(*faults)
    chosen = StateTrials(session, hmm_result, where=where, units=units)
    align = chosen.event(align)
    counts = chosen.window_counts(align, window, min_rate)
    counts = np.where(np.isnan(counts), known_mean(counts, 0), counts)
    rows, choices, folds = chosen.trials, chosen.arms, chosen.folds(n_folds)

    rng = np.random.default_rng(seed)
    samples = matched_samples(choices, chosen.explore, folds, n_samples, rng)
    # An arm matched in one fold alone would be tested by decoders that never saw it.
    cells = pd.DataFrame({"arm": choices[samples[0, 0]], "fold": folds[samples[0, 0]]})
    samples = samples[:, :, cells.groupby("arm")["fold"].transform("nunique").to_numpy() > 1]
    n_matched, n_arms = samples.shape[2], len(set(choices[samples[0, 0]]))
    if n_matched < FEWEST_PER_STATE or n_arms < 2:
        raise UnsuitableError(
            f"{session.name}: only {n_matched} explore trials, on {counted(n_arms, 'arm')}, can be "
            f"matched with exploit trials of the same arm and fold; {FEWEST_PER_STATE} on 2 arms "
            "are needed."
        )
    draws = np.concatenate([samples, swapped_samples(samples[0], n_permutations, rng)])
    accuracy = matched_accuracy(counts, choices, folds, draws, 1 / penalty)
    differences = accuracy[:, 0] - accuracy[:, 1]
    explore, exploit = accuracy[:n_samples].T
    p_value = permutation_p(differences[0], differences[n_samples:], "two-sided").item()
    chosen.drop_trials(np.delete(rows, np.unique(samples)), "in no matched sample")
    return Result(
        {
            "accuracy_explore": explore.mean(),
            "accuracy_exploit": exploit.mean(),
            "chance": 1 / n_arms,
            "state_effect": differences[:n_samples].mean(),
            "p_value": p_value,
            "n_matched_trials": n_matched,
            **chosen.sizes,
            "n_units": counts.shape[1],
            "align": align,
        },
        {
            "samples": pd.DataFrame(
                {
                    "sample": np.arange(n_samples),
                    "accuracy_explore": explore,
                    "accuracy_exploit": exploit,
                }
            )
        },
        {
            "sample_trials": rows[samples],
            "null_effects": differences[n_samples:],
            "units": chosen.units,
        },
        exclusions=chosen.exclusions,
        finding=f"From {n_matched} matched trials of each state, the choice was decoded with a "
        f"balanced accuracy of {explore.mean():.3f} in exploration and {exploit.mean():.3f} in "
        f"exploitation (chance {1 / n_arms:.3f}{f', p = {p_value:.3g}' * bool(n_permutations)}).",
        methods=f"Spikes of units with at least {min_rate:g} spikes/s were counted from "
        f"{window[0]:g} to {window[1]:g} s around {align}. In each of "
        f"{counted(n_samples, 'sample')}, equally many explore and exploit trials were drawn for "
        f"each arm in each of {n_folds} contiguous folds. Multinomial logistic regression (C = "
        f"{1 / penalty:g}, arms weighted equally) was trained and cross-validated within each "
        "state."
        + f" The first sample's difference was compared with {n_permutations} in which matched "
        "trials exchanged states at random." * bool(n_permutations),
    )
