"""Whether something else that differs between the states explains the neural effects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models._types import Floats
from nwb_explore.models.bandit_neurons.reward_filters import lagged
from nwb_explore.models.bandit_neurons.selectivity import known_mean
from nwb_explore.models.stats.effects import indicators, partial_effect
from nwb_explore.plots.bandit_neurons.selectivity import (
    plot_scatter_confounds,
    plot_selectivity_confounds,
)

from . import _states
from ._states import StateTrials, movement_measures, numbers
from .reward_history import reward_history
from .selectivity import selectivity
from .subspace import subspace

GLOSSARY = _states.GLOSSARY | {
    "selectivity_p_value": "The largest p value of the state's effect on selectivity, over the "
    "confounds [probability]",
    "scatter_p_value": "The largest p value of the state's effect on scatter, over the confounds "
    "[probability]",
    "selectivity_given_*": "Explore minus exploit in selectivity, allowing for that confound "
    "[normalized rate]",
    "scatter_given_*": "Explore minus exploit in scatter, allowing for that confound [ratio]",
    "terms": "The coefficients of each measure's regression on the state and one confound.",
    "measure": "selectivity [normalized rate] or scatter [ratio]",
    "confound": "The other regressor, which is standardized.",
    "term": "state, confound or their interaction.",
}

_MEASURES = ("selectivity", "scatter")
_CONFOUNDS = (
    "switch",
    "last_reward",
    "reward_rate",
    "chosen_value",
    "relative_value",
    "reaction_time",
    "velocity",
)
_RECENT_TRIALS = 10


@analysis(
    tasks=["bandit"],
    needs=[selectivity, subspace, reward_history],
    paper="ebitz-2018",
    plots=[plot_selectivity_confounds, plot_scatter_confounds],
    glossary=GLOSSARY,
    group_tests={f"{measure}_given_{name}": 0.0 for measure in _MEASURES for name in _CONFOUNDS},
)
def state_confounds(
    session: Session,
    *,
    columns: Sequence[str] = (),
    velocity: str | None = None,
    n_permutations: int = 999,
    selectivity_result: str = "selectivity",
    subspace_result: str = "subspace",
    reward_history_result: str = "reward-history",
    seed: int = 0,
) -> Result:
    """Test the state's effect on selectivity and scatter beside each possible confound in turn.

    The confounds are switching, the last reward, the reward rate over 10 trials, the chosen arm's
    subjective and relative value, reaction time and velocity, as far as the recording has them.

    Parameters
    ----------
    columns
        Further numeric trial columns to try as confounds.
    velocity
        The column of movement speeds; by default velocity, if there is one.
    n_permutations
        Draws from the null of the state's term.
    selectivity_result
        The result that holds each trial's selectivity.
    subspace_result
        The result that holds each trial's scatter.
    reward_history_result
        The result that holds the subjective values.
    seed
        Seeds the null.
    """
    if n_permutations < 1:
        raise InputError("n_permutations is 0, and must be at least 1.")
    sources = (
        selectivity.stored(session, selectivity_result),
        subspace.stored(session, subspace_result),
    )
    first, second = (source.parameters["hmm_result"] for source in sources)
    if first != second:
        raise InputError(
            f'"{selectivity_result}" took its states from "{first}", and "{subspace_result}" from '
            f'"{second}". Run both with one hmm_result.'
        )
    chosen = StateTrials(session, first)
    tables = dict(zip(_MEASURES, (source.tables["trials"] for source in sources), strict=True))
    for measure, table in tables.items():
        chosen.drop_trials(table[measure].isna(), f"no {measure}")
    confounds = _history(session, chosen, reward_history_result)
    confounds |= movement_measures(session, chosen, velocity)
    confounds |= {name: numbers(chosen, name) for name in columns}
    varying = {
        name: v for name, v in confounds.items() if len(np.unique(v[np.isfinite(v)].round(9))) > 1
    }

    rows, rng = [], np.random.default_rng(seed)
    for measure, table in tables.items():
        kept = table.iloc[chosen.trials]
        strata = indicators(kept["fold"], chosen.arms)
        for name, values in varying.items():
            known = np.isfinite(values)
            z = (values - values[known].mean()) / values[known].std()
            design = {"state": chosen.explore * 1.0, "confound": z}
            # Where one state holds the confound fixed, the interaction cannot be told from the
            # confound's own effect.
            if all(len(np.unique(z[known & side])) > 1 for side in chosen.by_state.values()):
                design["interaction"] = chosen.explore * np.where(known, z, np.nan)
            for term, regressor in design.items():
                others = np.column_stack([strata, *(v for k, v in design.items() if k != term)])
                draws = n_permutations if term == "state" else 0
                effect = partial_effect(
                    kept[measure], regressor, others, n_permutations=draws, rng=rng
                )
                about = {"measure": measure, "confound": name, "term": term}
                rows.append({**about, **effect.row(), "n_trials": known.sum()})
    if not rows:
        raise UnsuitableError(f"{session.name}: none of the confounds varies between trials.")
    terms = pd.DataFrame(rows)
    state = terms[terms["term"] == "state"]
    worst = state.groupby("measure")["p_value"].max()
    n_tested = state.dropna(subset="p_value")["confound"].nunique()
    given = state.set_index(["measure", "confound"])["estimate"]
    return Result(
        {
            **{f"{measure}_p_value": worst[measure] for measure in _MEASURES},
            **{
                f"{m}_given_{name}": given.get((m, name), np.nan)
                for m in _MEASURES
                for name in _CONFOUNDS
            },
            **chosen.sizes,
        },
        {"terms": terms},
        exclusions=chosen.exclusions,
        warnings=chosen.null_warnings()
        + [f"{name} never varies, and was not tried." for name in confounds if name not in varying]
        + [
            f"{name} cannot be told from the state."
            for name in state["confound"][state["p_value"].isna()].unique()
        ],
        finding=f"Beside each of {n_tested} confounds in turn, the state's effect had p of at "
        f"most {worst['selectivity']:.3g} for selectivity and {worst['scatter']:.3g} for scatter.",
        methods="Each trial's selectivity and scatter were regressed on the state, one "
        "standardized confound and, where it varied in both states, their interaction, with an "
        f"intercept for each arm in each fold. The confounds were {', '.join(varying)}. "
        "Coefficients were tested by t statistics over stretches of consecutive trials, and the "
        f"state's against those of {n_permutations} relabelings made by {chosen.null_words()}.",
    )


def _history(
    session: Session, chosen: StateTrials, reward_history_result: str
) -> dict[str, Floats]:
    sequence, confounds = chosen.sequence, {"switch": chosen.rows["switched"].to_numpy()}
    if sequence["reward"].nunique() < 2:
        return confounds
    recent = lagged(sequence["won"].to_numpy(), sequence["restart"].to_numpy(), _RECENT_TRIALS)
    values = (
        reward_history.stored(session, reward_history_result).tables["trials"].iloc[chosen.trials]
    )
    return confounds | {
        "last_reward": chosen.rows["last_won"].to_numpy(),
        "reward_rate": known_mean(recent, 1)[sequence.index.get_indexer(chosen.trials)],
        "chosen_value": values["chosen_value"].to_numpy(),
        "relative_value": values["relative_value"].to_numpy(),
    }
