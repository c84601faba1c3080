"""The template task (Jahn et al. 2024), and `angle-decode`.

Recordings have 400 trials and 12 units. Nulls have 19 draws, `value-coding` has one bin and four
splits, and `template-tuning` five folds. Worlds with units fix `template-model`'s parameters at the
agent's, since a fit costs more than the tests. Worlds without units fit it, from one start and with
six bases. A gain in BIC has no p value, and counts as significant when it is above zero.
Where a neural effect is absent, rates still drift, unless drift is itself the named rival.
"""

from typing import Any

import numpy as np

from nwb_explore import Session, analyses

from ..harness import Claim, Probe, World
from ._template_worlds import (
    DRIFT,
    FAVORITE,
    FORGETTER,
    GUESSER,
    HABIT,
    HISTORY,
    LEARNER,
    PRESENT,
    REAL,
    RESETTER,
    SPECIFIC,
    STEADY,
    TEMPLATE,
    VALUES,
)

N_DRAWS = 19


def model(session: Session) -> dict[str, Any]:
    result = analyses.template_model(session, bases=(6, 6), n_starts=1)
    gains = {
        f"{k}_bic_gain": float(result.summary[f"{k}_bic_gain"] <= 0) for k in ("learning", "reset")
    }
    curve = result.tables["learning_curve"].query("template == 'current'")
    terms = result.tables["regressions"].query("outcome == 'subject'").set_index("term")["p_value"]
    return (
        result.summary
        | gains
        | {
            "learning_curve.corrected_p_value": curve["corrected_p_value"].min(),
            **{f"regressions.p_value of {term}": p for term, p in terms.items()},
        }
    )


def tuning_given_history(session: Session) -> dict[str, Any]:
    return analyses.template_tuning(session, n_folds=2, n_permutations=0).summary


def tuning(session: Session) -> dict[str, Any]:
    result = analyses.template_tuning(session, n_folds=5, n_permutations=N_DRAWS)
    return result.summary | {"units.p_value": result.tables["units"]["p_value"][0]}


def decoding_given_history(session: Session) -> dict[str, Any]:
    return analyses.template_decode(session, n_permutations=0).summary


def decoding(session: Session) -> dict[str, Any]:
    result = analyses.template_decode(session, n_permutations=N_DRAWS)
    tests = result.tables["tests"].set_index("statistic")["p_value"]
    updates = result.tables["updates"].set_index(["source", "rpe_sign"]).loc["decoded", "positive"]
    return {
        **result.summary,
        **tests.add_prefix("tests.p_value of "),
        **updates.add_prefix("updates."),
    }


def value(session: Session) -> dict[str, Any]:
    result = analyses.value_coding(
        session,
        window=(0.15, 0.75),
        bin_size=0.6,
        step=None,
        n_splits=4,
        n_bootstraps=100,
        n_permutations=N_DRAWS,
    )
    codes = result.tables["codes"].set_index("code")["p_value"]
    pairs = result.tables["pairs"].set_index(["first", "second"])["alignment_p_value"]
    return {
        **result.summary,
        **codes.add_prefix("codes.p_value of "),
        "pairs.alignment_p_value of local and global": pairs.get(
            ("chosen_value at 1", "chosen_value"), np.nan
        ),
    }


def angle(session: Session) -> dict[str, Any]:
    """The true template, which holds still for whole blocks."""
    return analyses.angle_decode(session, label="template", n_permutations=N_DRAWS).summary


def _neural(analysis: str, probe: Probe, *keys: str, **given: Any) -> list[Claim]:
    worlds: dict[str, World | list[World]] = {
        "absent": DRIFT,
        "rivals": [PRESENT, HISTORY, REAL],
        "planted": TEMPLATE,
    }
    return [Claim(analysis, key, probe, **worlds | given) for key in keys]


def _behavioral(probe: Probe, *keys: str, **given: Any) -> list[Claim]:
    worlds = {"absent": GUESSER, "rivals": [HABIT, FAVORITE], "planted": LEARNER}
    return [Claim("template-model", key, probe, **worlds | given) for key in keys]


_WARNS = "Warns when the test given history disagrees"
_NOT_LEARNING = "Warns when `learning_p_value` disagrees"
_UNITS = "Warns when one of the codes is not reliable"
_OF_VALUES = {"rivals": [PRESENT, HISTORY, REAL, TEMPLATE], "planted": VALUES}
_OF_COLOR = {"rivals": [HISTORY, TEMPLATE], "planted": PRESENT}

CLAIMS = [
    *_behavioral(model, "learning_p_value"),
    *_behavioral(model, "learning_curve.corrected_p_value", caveat=_NOT_LEARNING),
    *_behavioral(
        model,
        "regressions.p_value of best_value",
        "regressions.p_value of best_nearness:entropy",
        caveat="The finding says that these do not test learning",
    ),
    *_behavioral(model, "learning_bic_gain", caveat=_NOT_LEARNING),
    *_behavioral(
        model,
        "reset_bic_gain",
        absent=LEARNER,
        rivals=[FORGETTER],
        planted=RESETTER,
        caveat="The finding says that no rule compared forgets",
    ),
    *_neural(
        "template-tuning",
        tuning_given_history,
        "estimated_template_given_history_p_value",
        main=True,
    ),
    *_neural(
        "template-tuning",
        tuning,
        "expected_value_given_history_p_value",
        "mean_value_given_history_p_value",
        **_OF_VALUES,
    ),
    *_neural("template-tuning", tuning, "chosen_color_given_history_p_value", **_OF_COLOR),
    *_neural("template-tuning", tuning, "estimated_template_p_value", caveat=_WARNS),
    *_neural(
        "template-tuning",
        tuning,
        "expected_value_p_value",
        "mean_value_p_value",
        **_OF_VALUES,
        caveat=_WARNS,
    ),
    *_neural("template-tuning", tuning, "chosen_color_p_value", **_OF_COLOR, caveat=_WARNS),
    *_neural("template-tuning", tuning, "units.p_value", absent=STEADY, rivals=[DRIFT]),
    *_neural(
        "template-decode", decoding_given_history, "template_given_history_p_value", main=True
    ),
    *_neural(
        "template-decode",
        decoding_given_history,
        "positive_rpe_update_given_history_p_value",
        "negative_rpe_update_given_history_p_value",
    ),
    *_neural(
        "template-decode",
        decoding,
        "p_value",
        "correlation_p_value",
        *(f"tests.p_value of {name}_error" for name in ("block", "pair", "update")),
        *(f"updates.{name}_p_value" for name in ("update", "approach")),
        *(f"updates.{name}_p_value" for name in ("approach_rpe", "size_rpe", "size_distance")),
        caveat=_WARNS,
    ),
    *_neural("value-coding", value, "chosen_value_p_value", main=True),
    *_neural("value-coding", value, "codes.p_value of reward", rivals=[HISTORY, VALUES]),
    *_neural(
        "value-coding",
        value,
        "codes.p_value of unchosen_value",
        "codes.p_value of chosen_value at 1",
        "codes.p_value of unchosen_value at 1",
    ),
    *_neural("value-coding", value, "pairs.alignment_p_value of local and global", caveat=_UNITS),
    *_neural(
        "value-coding",
        value,
        "template_alignment_p_value",
        rivals=[PRESENT, HISTORY, REAL, SPECIFIC],
        caveat=_UNITS,
    ),
    *_neural(
        "value-coding",
        value,
        "template_specificity_p_value",
        rivals=[PRESENT, HISTORY, REAL, TEMPLATE],
        planted=SPECIFIC,
    ),
    *_neural("angle-decode", angle, "p_value", absent=STEADY, rivals=[DRIFT]),
]
