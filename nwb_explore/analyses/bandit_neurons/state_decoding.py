"""How much is known of the choice within each state, from equally many trials."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.ranges import (
    AtLeastOne,
    AtLeastTwo,
    NotNegative,
    Positive,
    Window,
)
from nwb_explore.analyses.framework.revisions import CORRECTIONS
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError, counted
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.bandit_neurons.history import least_certain, log_counts
from nwb_explore.models.bandit_neurons.matched_decoding import (
    matched_accuracy,
    matched_samples,
    swapped_samples,
)
from nwb_explore.models.bandit_neurons.subspace import ChoiceSubspace, arm_probabilities, project
from nwb_explore.models.stats.effects import Effect, known_mean
from nwb_explore.models.stats.nulls import permutation_p
from nwb_explore.plots.bandit_neurons.subspace import plot_state_decoding

from . import _states
from ._states import (
    FEWEST_PER_STATE,
    HISTORY_WORDS,
    StateTrials,
    given_history,
    history_entries,
    history_warnings,
)

GLOSSARY = _states.GLOSSARY | {
    "accuracy_*": "Held-out balanced accuracy of a decoder trained and tested in that state "
    "[fraction]",
    "state_effect": "Accuracy in explore minus exploit, averaged over the samples [fraction]",
    "p_value": "Of that mean difference, against exchanges of matched trials [probability]",
    "state_effect_given_history": "The probability that one decoder of both states gives to the "
    "chosen arm, in explore minus exploit, once the memory of past choices and rewards is removed "
    "[fraction]",
    "n_trials": "The number of trials in any matched sample. The control for history uses the "
    "unmatched ones too.",
    "n_matched_trials": "The number of trials that each state gives to a sample.",
    "samples": "The accuracies from each matched sample.",
    "sample": "The sample, from 0.",
    "sample_trials": "Samples x (explore, exploit) x pairs: rows of the trials table.",
    "null_effects": "The difference in accuracy of one sample after each exchange [fraction]",
}


class _Settings(NamedTuple):
    """What is counted, and how it is sampled, decoded and tested."""

    align: str
    window: tuple[float, float]
    min_rate: float
    penalty: float
    n_samples: int
    n_folds: int
    n_permutations: int


class _Decoding(NamedTuple):
    """The matched samples and their accuracies."""

    trials: Ints  # samples x (explore, exploit) x pairs: rows of the trials table
    explore: Floats  # the accuracy in each sample
    exploit: Floats
    null_effects: Floats  # each of one sample
    n_arms: int


@analysis(
    tasks=["bandit"],
    needs=["hmm"],
    paper="ebitz-2018",
    plots=[plot_state_decoding],
    glossary=GLOSSARY,
    group_tests={"state_effect_given_history": 0.0, "state_effect": 0.0},
    corrections=CORRECTIONS["state-decoding"],
)
def state_decoding(
    session: Session,
    *,
    align: str | None = None,
    window: Window = (-0.4, 0.1),
    min_rate: NotNegative = 2.0,
    penalty: Positive = 1.0,
    n_samples: AtLeastOne = 30,
    n_folds: AtLeastTwo = 5,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_permutations: int = 199,
    hmm_result: str = "hmm",
    seed: int = 0,
    states: str | None = None,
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
        Draws from the null; 0 skips the test of the matched samples.
    hmm_result
        The result that holds the states.
    seed
        Seeds the samples and the null.
    states
        Take the states from elsewhere: a result such as kalman, a trial column, or the condition
        that explore trials meet, such as strategy=search.

    Returns
    -------
    Result
        The summary has ``accuracy_explore``, ``accuracy_exploit``, ``chance``, and the difference
        ``state_effect`` with its ``p_value``; ``state_effect_given_history`` controls for the
        past. The table ``samples`` has each sample's accuracies, and ``sample_trials`` its trials.
    """
    chosen = StateTrials(session, hmm_result, states=states, where=where, units=units)
    align = chosen.event(align)
    settings = _Settings(align, window, min_rate, penalty, n_samples, n_folds, n_permutations)
    counts = chosen.window_counts(align, window, min_rate)
    decoding = _decode_matched(chosen, counts, settings, np.random.default_rng(seed))
    controlled = _effect_given_history(chosen, counts, settings)
    chosen.drop_trials(np.setdiff1d(chosen.trials, decoding.trials), "in no matched sample")

    summary = _summary(chosen, decoding) | {"align": align} | history_entries(controlled)
    samples = {
        "sample": np.arange(n_samples),
        "accuracy_explore": decoding.explore,
        "accuracy_exploit": decoding.exploit,
    }
    return Result(
        summary,
        {"samples": pd.DataFrame(samples)},
        {
            "sample_trials": decoding.trials,
            "null_effects": decoding.null_effects,
            "units": chosen.units,
        },
        exclusions=chosen.exclusions,
        warnings=chosen.label_warnings + history_warnings(summary),
        finding=_finding(summary, tested=n_permutations > 0),
        methods=chosen.state_words + _methods(settings),
    )


def _decode_matched(
    chosen: StateTrials, counts: Floats, settings: _Settings, rng: np.random.Generator
) -> _Decoding:
    """Decode within each state of the matched samples, and of exchanges within them."""
    counts = np.where(np.isnan(counts), known_mean(counts, 0), counts)
    folds = chosen.folds(settings.n_folds)
    samples, n_arms = _match_trials(chosen, folds, settings.n_samples, rng)
    draws = np.concatenate([samples, swapped_samples(samples, settings.n_permutations, rng)])
    explore, exploit = matched_accuracy(counts, chosen.arms, folds, draws, 1 / settings.penalty).T
    real, exchanged = slice(len(samples)), slice(len(samples), None)
    return _Decoding(
        trials=chosen.trials[samples],
        explore=explore[real],
        exploit=exploit[real],
        null_effects=explore[exchanged] - exploit[exchanged],
        n_arms=n_arms,
    )


def _effect_given_history(chosen: StateTrials, counts: Floats, settings: _Settings) -> Effect:
    """With one decoder, since a state's own would learn the errors of the removal as a code."""
    arms, choices = np.unique(chosen.arms, return_inverse=True)
    folds = chosen.folds(settings.n_folds)
    model = ChoiceSubspace(len(arms), C=1 / settings.penalty)
    scales = np.stack([counts, log_counts(counts)], axis=1)
    control, effects = chosen.history(folds), []
    for log_odds in project(model, scales, choices, folds).coordinates.swapaxes(0, 1):
        probabilities = arm_probabilities(control.remove(log_odds))
        effects.append(control.effect(probabilities[:, np.arange(len(choices)), choices]))
    return least_certain(effects)


def _match_trials(
    chosen: StateTrials, folds: Ints, n_samples: int, rng: np.random.Generator
) -> tuple[Ints, int]:
    """The matched samples that can be cross-validated, and the number of arms in them."""
    samples = matched_samples(chosen.arms, chosen.explore, folds, n_samples, rng)
    rows = samples[0, 0]  # every sample has the same arms and folds, in both states
    pairs = pd.DataFrame({"arm": chosen.arms[rows], "fold": folds[rows]})
    # An arm matched in one fold alone would be tested by decoders that never saw it.
    usable = pairs.groupby("arm")["fold"].transform("nunique").to_numpy() > 1
    n_matched, n_arms = usable.sum(), pairs["arm"][usable].nunique()
    if n_matched < FEWEST_PER_STATE or n_arms < 2:
        raise UnsuitableError(
            f"{chosen.name}: only {n_matched} explore trials, on {counted(n_arms, 'arm')}, can be "
            f"matched with exploit trials of the same arm and fold; {FEWEST_PER_STATE} on 2 arms "
            "are needed."
        )
    return samples[:, :, usable], n_arms


def _summary(chosen: StateTrials, decoding: _Decoding) -> dict[str, Any]:
    effects = decoding.explore - decoding.exploit
    return {
        "accuracy_explore": decoding.explore.mean(),
        "accuracy_exploit": decoding.exploit.mean(),
        "chance": 1 / decoding.n_arms,
        "state_effect": effects.mean(),
        # Single samples vary more than their mean, so this errs on the safe side. The null is
        # symmetric, and folding it halves the error that the seed brings.
        "p_value": permutation_p(abs(effects.mean()), np.abs(decoding.null_effects)).item(),
        "n_matched_trials": decoding.trials.shape[-1],
        **chosen.sizes,
        "n_units": len(chosen.units),
    }


def _finding(summary: dict[str, Any], *, tested: bool) -> str:
    test = f", p = {summary['p_value']:.3g}" if tested else ""
    return (
        f"From {summary['n_matched_trials']} matched trials of each state, the choice was decoded "
        f"with a balanced accuracy of {summary['accuracy_explore']:.3f} in exploration and "
        f"{summary['accuracy_exploit']:.3f} in exploitation (chance {summary['chance']:.3f}{test})."
        " Given choice and reward history, a common decoder's probability for the chosen arm "
        f"differed by {given_history(summary)}."
    )


def _methods(settings: _Settings) -> str:
    start, end = settings.window
    methods = (
        f"Spikes of units with at least {settings.min_rate:g} spikes/s were counted from "
        f"{start:g} to {end:g} s around {settings.align}. In each of "
        f"{counted(settings.n_samples, 'sample')}, equally many explore and exploit trials were "
        f"drawn for each arm in each of {settings.n_folds} contiguous folds. Multinomial logistic "
        f"regression (C = {1 / settings.penalty:g}, arms weighted equally) was trained and "
        "cross-validated within each state."
    )
    if settings.n_permutations:
        methods += (
            f" The mean difference was compared with those of {settings.n_permutations} samples in "
            "which matched trials exchanged states at random."
        )
    return (
        f"{methods} {HISTORY_WORDS} There, the measure was the probability that one cross-"
        "validated decoder of both states gave to the chosen arm, on all trials, matched or not."
    )
