"""What the analyses that compare exploration with exploitation share."""

from .comparison import StateTest, effect_columns, effect_entries, mean_row, with_weights, worded
from .history import (
    HISTORY_REMOVAL,
    HISTORY_WORDS,
    given_history,
    history_entries,
    history_warnings,
    reversal_warnings,
    with_history,
)
from .trials import (
    FEWEST_PER_STATE,
    WHOLE,
    Bins,
    StateTrials,
    movement_measures,
    numeric_column,
    stack_epochs,
)

__all__ = [
    "FEWEST_PER_STATE",
    "GLOSSARY",
    "HISTORY_REMOVAL",
    "HISTORY_WORDS",
    "WHOLE",
    "Bins",
    "StateTest",
    "StateTrials",
    "effect_columns",
    "effect_entries",
    "given_history",
    "history_entries",
    "history_warnings",
    "mean_row",
    "movement_measures",
    "numeric_column",
    "reversal_warnings",
    "stack_epochs",
    "with_history",
    "with_weights",
    "worded",
]

GLOSSARY: dict[str, str] = {
    "state": "explore or exploit; empty on a trial that was left out.",
    "n_explore_trials": "The number of explore trials used.",
    "n_exploit_trials": "The number of exploit trials used.",
    "units": "The rows of the units used.",
    "estimate": "The size of the effect, in the unit of its measure.",
    "lag": "The distance between trials [trials]",
    "model": "The model.",
    "aic": "Akaike's information criterion, 2 k - 2 ln L; lower is better.",
    "aic_weight": "The model's share of the evidence by AIC [fraction]",
    "bic_weight": "The model's share of the evidence by BIC [fraction]",
    "corrected_p_value": "The p value, corrected for the number of bins or lags. It has no "
    "control for history, and drifting rates make it somewhat too small [probability]",
    "*_given_history": "The effect of that name, in its unit, once the memory of past choices and "
    "rewards is removed from the activity.",
    "standard_error_given_history": "The standard error of state_effect_given_history.",
    "*_p_value": "The two-sided p value of the effect of that name, in this recording "
    "[probability]",
}
