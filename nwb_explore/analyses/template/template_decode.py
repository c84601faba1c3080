"""The template that the population holds on each trial, and how reward moves it."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError, counted
from nwb_explore.messages import progress
from nwb_explore.models._types import Bools, Floats
from nwb_explore.models.decoders import circular_decoder
from nwb_explore.models.stats import circular
from nwb_explore.models.stats.nulls import NULL_WORDS, null_orders, permutation_p
from nwb_explore.models.template.template_update import template_steps
from nwb_explore.plots.template.template_neurons import (
    plot_decoded_template,
    plot_decoding_error,
    plot_template_updates,
)

from ._template_updates import correlation_test, update_tables
from .template_model import template_model

GLOSSARY = {
    "circular_error": "The mean distance from the decoded template to the model's [rad]",
    "error_z": "That error in standard deviations of the null; negative is better than chance.",
    "p_value": "The one-sided probability of so good a value under the null [probability]",
    "circular_correlation": "Fisher and Lee's correlation of decoded and model templates.",
    "correlation_p_value": "The probability of so high a correlation under the null [probability]",
    "entropy_correlation": "Pearson's r between the error and the value function's entropy.",
    "n_training_trials": "The number of trials that the decoder was fitted to.",
    "n_trials": "The number of held-out trials.",
    "*_rpe_approach": "The decoded template's mean approach after errors of this sign [rad]",
    "outputs": "Each trial's decoded template; NaN unless it was held out.",
    "label": "The model's estimated template [rad]",
    "prediction": "The decoded template [rad]",
    "update": "The move to the next trial, toward the chosen color after a positive error and "
    "away after a negative one. Noise alone biases it [rad]",
    "approach": "The fall in distance to the chosen color by the next trial, or its rise after a "
    "negative error. Noise that is unrelated to the choice does not bias it [rad]",
    "tests": "Agreement with the model against the null: over trials, blocks' means, differences "
    "between pairs of blocks, and updates after positive errors.",
    "statistic": "What is compared.",
    "value": "An error in radians, or a correlation.",
    "null_mean": "Its mean under the null.",
    "z": "Its distance from that mean, in standard deviations of the null.",
    "blocks": "The circular mean of each block's held-out trials.",
    "block": "The block, counted from 0 in the order of the recording.",
    "updates": "How each template moved, by the sign of the prediction error.",
    "updates_by_rpe": "The same, in fifths of the prediction errors of each sign.",
    "source": "Whose template: the model's or the decoded one.",
    "rpe_sign": "The sign of the reward prediction error.",
    "rpe": "The mean reward prediction error [fraction]",
    "standard_error": "The standard error of the approach [rad]",
    "approach_rpe_correlation": "Pearson's r between the approach and the size of the error.",
    "size_rpe_correlation": "Pearson's r between the size of the move and that of the error.",
    "size_distance_correlation": "Pearson's r between the size of the move and the distance to the "
    "chosen color. Noise alone biases it.",
    "*_p_value": "A one-sided t test that this is above zero [probability]",
    "null_errors": "The circular error of each draw from the null [rad]",
    "units": "The rows of the units used.",
    "weights": "From counts, then a constant, to the template's cosine and sine.",
    "*_weights": "One layer of the network, with its intercept in the last row.",
}

_FEWEST_TRIALS = 20
_DECODERS = {
    "ridge": "ridge regression on its cosine and sine, weighting each third of the wheel equally",
    "network": "three linear support vector machines, one for each third of the wheel, whose "
    "probabilities fed a network of ten rectified units that gave its cosine and sine",
}


@analysis(
    tasks=["template"],
    needs=[template_model],
    paper="jahn-2024",
    plots=[plot_decoded_template, plot_decoding_error, plot_template_updates],
    glossary=GLOSSARY,
    types={"outputs": "DecoderOutputs"},
    group_tests={"error_z": 0.0, "positive_rpe_approach": 0.0, "negative_rpe_approach": 0.0},
)
def template_decode(
    session: Session,
    *,
    template_model_result: str = "template-model",
    align: str = "stimulus_time",
    window: tuple[float, float] = (-0.6, 0.3),
    n_held_out: int = 35,
    decoder: Literal["ridge", "network"] = "ridge",
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_permutations: int = 199,
    null: Literal["shift", "shuffle"] = "shift",
    seed: int = 0,
) -> Result:
    """Decode the estimated template early in each block, and follow its update after reward.

    Parameters
    ----------
    template_model_result
        The result of template-model to use.
    align
        The column of event times.
    window
        Start and end, in seconds from the event.
    n_held_out
        This many choices from the start of each block are decoded; the rest train the decoder.
    decoder
        Ridge regression, or the paper's three classifiers and network, whose null is slow.
    where
        Use only trials that meet a condition, such as block>0.
    units
        Use only units that meet a condition, such as area=LIP.
    n_permutations
        Draws from the null; 0 skips the test.
    null
        Shift the trials circularly and train again, or shuffle the held-out trials as in the
        paper. Shuffling takes slow drift for a template.
    seed
        Seeds the null and the network.
    """
    chosen = Selection(session, where=where, units=units)
    chosen.choices()
    variables = template_model.stored(session, template_model_result).tables["trials"]
    answered = variables["chosen_color"].notna()
    chosen.drop_trials(~answered, f"left out of {template_model_result}")
    chosen.drop_trials(variables["estimated_template"].isna(), "no estimated template")
    counts = chosen.counts(align, window)[:, 0]
    used = variables.iloc[chosen.trials]
    held, template = (used["trial_in_block"] <= n_held_out).to_numpy(), used["estimated_template"]
    _check(session, counts, held, template.to_numpy(), n_held_out)
    rng = np.random.default_rng(seed)

    def train(activity: Floats) -> tuple[dict[str, Floats], Floats]:
        known = activity[~held], template.to_numpy()[~held]
        if decoder == "network":
            layers = circular_decoder.network_weights(*known, rng)
            return layers, circular_decoder.apply_network(activity[held], layers)
        weights = circular_decoder.ridge_weights(*known)
        return {"weights": weights}, circular_decoder.apply_weights(activity[held], weights)

    layers, decoded = train(counts)
    if null == "shift":
        orders = null_orders(held, n_permutations, rng, null)
        draws = [train(counts[order])[1] for order in progress(orders, "Null")]
    else:
        draws = list(decoded[null_orders(decoded, n_permutations, rng, null)])

    # Steps join consecutive choices, so the decoded trials are laid out among all of those.
    sequence = variables[answered]
    tested = sequence.index.isin(used.index[held])
    readings = np.full((1 + len(draws), len(sequence)), np.nan)
    readings[:, tested] = [decoded, *draws]
    outcomes = sequence["chosen_color"].to_numpy(), sequence["rpe"].to_numpy()
    label = sequence["estimated_template"].to_numpy()
    steps = {
        "model": template_steps(label, *outcomes),
        "decoded": template_steps(readings[0], *outcomes),
    }
    statistics, blocks = _agreement(readings, sequence, tested)
    tests = _tests(statistics)
    outputs = pd.DataFrame(
        {
            "prediction": readings[0],
            "update": steps["decoded"].update,
            "approach": steps["decoded"].approach,
        },
        index=sequence.index,
    ).reindex(variables.index)
    outputs.insert(0, "label", variables["estimated_template"])
    outputs.insert(0, "trial", variables["trial"])
    outputs["fold"] = np.where(outputs["prediction"].notna(), 0, -1)
    updates = update_tables(steps, outcomes[1])

    error, correlation = tests.loc["error"], tests.loc["correlation"]
    errors = circular.circular_distance(decoded, label[tested])
    summary = {
        "circular_error": error["value"],
        "error_z": error["z"],
        "p_value": error["p_value"],
        "circular_correlation": correlation["value"],
        "correlation_p_value": correlation["p_value"],
        "entropy_correlation": correlation_test(errors, sequence["entropy"].to_numpy()[tested])[0],
        "positive_rpe_approach": pd.Series(steps["decoded"].approach[outcomes[1] > 0]).mean(),
        "negative_rpe_approach": pd.Series(steps["decoded"].approach[outcomes[1] < 0]).mean(),
        "n_trials": held.sum(),
        "n_training_trials": (~held).sum(),
        "n_units": counts.shape[1],
    }
    test = f" (null {error['null_mean']:.2f}, p = {error['p_value']:.3g})" if draws else ""
    return Result(
        summary,
        {"outputs": outputs, "tests": tests, "blocks": blocks, **updates},
        {
            **layers,
            "units": chosen.units,
            **({"null_errors": statistics["error"][1:]} if draws else {}),
        },
        exclusions=chosen.exclusions,
        warnings=["The training trials do not reach every third of the color wheel."]
        * (
            len(set(circular.circular_bins(template[~held], circular_decoder.N_ARCS)))
            < circular_decoder.N_ARCS
        ),
        finding=f"The template was decoded from {counted(counts.shape[1], 'unit')} on "
        f"{held.sum():,} held-out trials with a mean error of {error['value']:.2f} rad{test} and a "
        f"circular correlation of {correlation['value']:.2f}.",
        methods=f"The model's estimated template was decoded from spike counts {window[0]:g} to "
        f"{window[1]:g} s around {align}, by {_DECODERS[decoder]}. The first {n_held_out} choices "
        "of each block were held out, and all statistics come from those. Learning was measured "
        "as the change, from one choice to the next, in the decoded template's distance to the "
        "chosen color."
        + (
            f" Chance came from {n_permutations} draws, made by {NULL_WORDS[null]}"
            + (" and training again." if null == "shift" else ".")
        )
        * bool(draws),
    )


def _check(
    session: Session, counts: Floats, held: Bools, template: Floats, n_held_out: int
) -> None:
    if min(held.sum(), (~held).sum()) < _FEWEST_TRIALS:
        raise UnsuitableError(
            f"{session.name}: holding out {n_held_out} choices of each block leaves "
            f"{(~held).sum()} trials to train on and {held.sum()} to decode, and each needs "
            f"{_FEWEST_TRIALS}. Change n_held_out."
        )
    if np.ptp(template[~held]) == 0 or not np.ptp(counts[~held], axis=0).any():
        raise UnsuitableError(
            f"{session.name}: the template, or every unit's count, is the same on all training "
            "trials, so no decoder can be trained."
        )


def _agreement(
    readings: Floats, sequence: pd.DataFrame, tested: Bools
) -> tuple[dict[str, Floats], pd.DataFrame]:
    """Each statistic of each row of ``readings``, and the block means of the first."""
    label = np.where(tested, sequence["estimated_template"], np.nan)
    block, color, rpe = (sequence[name].to_numpy() for name in ("block", "chosen_color", "rpe"))
    names = np.unique(block[tested])
    label_means, means = (
        np.stack([circular.circular_mean(angles[..., block == name]) for name in names], axis=-1)
        for angles in (label, readings)
    )
    first, second = np.triu_indices(len(names), 1)
    updates = np.array([template_steps(each, color, rpe).update for each in (label, *readings)])
    compared = {
        "": (readings, label),
        "block_": (means, label_means),
        "pair_": (means[:, first] - means[:, second], label_means[first] - label_means[second]),
        "update_": (updates[1:, rpe > 0], updates[0, rpe > 0]),
    }
    statistics = {}
    for prefix, (found, expected) in compared.items():
        distances = pd.DataFrame(circular.circular_distance(found, expected))
        statistics[f"{prefix}error"] = distances.mean(axis=1).to_numpy(dtype=float)
        statistics[f"{prefix}correlation"] = circular.circular_correlation(found, expected)
    statistics["centered_correlation"] = circular.centered_correlation(readings, label)
    blocks = {"label": circular.wrap(label_means), "prediction": circular.wrap(means[0])}
    return statistics, pd.DataFrame({"block": names, **blocks})


def _tests(statistics: dict[str, Floats]) -> pd.DataFrame:
    draws = pd.DataFrame(statistics)
    value, null = draws.iloc[0], draws.iloc[1:]
    tests = pd.DataFrame({"value": value, "null_mean": null.mean()}).rename_axis("statistic")
    better = np.where(tests.index.str.endswith("error"), -1, 1)
    return tests.assign(
        z=(value - null.mean()) / null.std().where(null.std() > 0),
        p_value=permutation_p(better * value, better * null),
    )
