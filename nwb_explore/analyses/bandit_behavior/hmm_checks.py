"""Is exploration as random as the HMM assumes, or does it avoid the last exploited arm?"""

from typing import Any, Literal

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, counted
from nwb_explore.messages import progress
from nwb_explore.models._types import Floats
from nwb_explore.models.bandit_behavior.explore_information import (
    explore_counts,
    mutual_information,
    redrawn_counts,
)
from nwb_explore.models.states.biased_hmm import BiasedExploreHMM
from nwb_explore.models.states.hmm import ExploreExploitHMM
from nwb_explore.models.stats.nulls import permutation_p
from nwb_explore.models.stats.optimize import bic
from nwb_explore.plots.bandit_behavior.switching import plot_explore_information

from .hmm import hmm

GLOSSARY = {
    "biased_delta_bic": "The biased HMM's BIC less the HMM's; above 0 favors random exploration.",
    "biased_delta_aic": "The biased HMM's AIC less the HMM's; above 0 favors random exploration.",
    "mutual_information": "Between the last exploited arm and explore choices [bits]",
    "information_above_random": "That less its mean under random exploration [bits]",
    "information_below_biased": "Its mean under biased exploration, less that [bits]",
    "random_p_value": "Of so much information under random exploration [probability]",
    "biased_p_value": "Of so little information under biased exploration [probability]",
    "n_explore_choices": "The number of explore choices that follow some exploitation.",
    "models": "The HMM and its biased rival, fitted to the same choices.",
    "model": "random or biased exploration.",
    "aic": "Akaike's information criterion, 2k - 2 ln L; lower is better.",
    "explore_counts": "Explore choices: last exploited arm x arm chosen [count]",
    "random_null": "The mutual information in each draw of random exploration [bits]",
    "biased_null": "The mutual information in each draw of biased exploration [bits]",
    "biased_transition_matrix": "From state x to state: explore after each arm, then exploit of "
    "each [probability]",
}


@analysis(
    tasks=["bandit"],
    needs=[hmm],
    paper="ebitz-2018",
    plots=[plot_explore_information],
    glossary=GLOSSARY,
    group_tests={"information_above_random": 0.0, "information_below_biased": 0.0},
)
def hmm_checks(
    session: Session,
    *,
    null: Literal["simulate", "redraw"] = "simulate",
    n_bootstraps: int = 200,
    n_starts: int = 10,
    hmm_result: str = "hmm",
    seed: int = 0,
) -> Result:
    """Test whether exploration is random, or avoids the arm that was last exploited.

    Parameters
    ----------
    null
        simulate plays each fitted HMM and labels its choices afresh. redraw, the paper's way, keeps
        the labels and draws new explore choices; it takes the labels' bias for the subject's.
    n_bootstraps
        The number of draws from each null.
    n_starts
        The number of starts for Baum-Welch.
    hmm_result
        The stored HMM to check. Its trials, and whether it is tied, carry over.
    seed
        Seeds the starts and the draws.
    """
    if n_bootstraps < 1:
        raise InputError("n_bootstraps must be at least 1.")
    stored, n_arms, rng = (
        hmm.stored(session, hmm_result),
        len(session.arms),
        np.random.default_rng(seed),
    )
    labelled = stored.tables["states"].query("state in ('explore', 'exploit')")
    choices, tied = (
        session.trials["choice"].to_numpy()[labelled["trial"]],
        stored.parameters["tied"],
    )
    # Both are fitted here, since a pooled HMM would be no match for this recording's own rival.
    labeller = ExploreExploitHMM(n_arms, tied=tied, n_starts=n_starts, random_state=rng)
    rival = BiasedExploreHMM(n_arms, tied=tied, n_starts=n_starts, random_state=rng)
    models: dict[str, ExploreExploitHMM | BiasedExploreHMM]
    models = {"random": labeller.fit(choices), "biased": rival.fit(choices)}
    table = _compare(models, len(choices))
    counts = explore_counts(choices, labeller.predict(choices), n_arms)
    observed = float(mutual_information(counts))
    summary = {
        "biased_delta_bic": table["bic"][1] - table["bic"][0],
        "biased_delta_aic": table["aic"][1] - table["aic"][0],
        "mutual_information": observed,
        "n_choices": len(choices),
        "n_explore_choices": counts.sum(),
        "converged": table["converged"].all(),
    }
    arrays: dict[str, Any] = {
        "explore_counts": counts,
        "biased_transition_matrix": rival.transition_matrix_,
    }
    warnings = [] if summary["converged"] else ["Baum-Welch did not converge."]
    finding = f"The biased HMM's BIC was {summary['biased_delta_bic']:+.1f} from the HMM's"
    if np.count_nonzero(counts.sum(axis=1)) < 2:
        summary["mutual_information"] = np.nan
        warnings.append(
            "Exploration follows fewer than 2 exploited arms, so there is no information to test."
        )
    else:
        for name, model in models.items():
            if null == "simulate":
                draws = _relabelled(model, labeller, len(choices), n_bootstraps, rng)
            else:
                draws = mutual_information(
                    redrawn_counts(counts, n_bootstraps, rng, biased=name == "biased")
                )
            arrays[f"{name}_null"] = draws[np.isfinite(draws)]
        summary |= _tests(observed, arrays["random_null"], arrays["biased_null"])
        finding += (
            f"; the last exploited arm told {observed:.3f} bits about explore choices (p = "
            f"{summary['random_p_value']:.3g} against random and {summary['biased_p_value']:.3g} "
            "against biased exploration)"
        )
    how = {
        "simulate": "recordings simulated from each fitted model and labelled afresh",
        "redraw": "explore choices redrawn at their observed frequencies, with and without that "
        "arm",
    }
    return Result(
        summary,
        {"models": table},
        arrays,
        exclusions=stored.exclusions,
        warnings=warnings,
        finding=f"{finding}.",
        methods="The HMM was compared by BIC with one in which each exploit state has its own "
        "explore state, which never emits the exploited arm. The mutual information between the "
        "last exploited arm and explore choices was compared with that in "
        f"{counted(n_bootstraps, 'set')} of {how[null]}.",
    )


def _compare(
    models: dict[str, ExploreExploitHMM | BiasedExploreHMM], n_choices: int
) -> pd.DataFrame:
    rows = [
        {
            "model": name,
            "log_likelihood": model.log_likelihood_,
            "n_parameters": model.n_parameters_,
            "aic": 2 * model.n_parameters_ - 2 * model.log_likelihood_,
            "bic": bic(model.log_likelihood_, model.n_parameters_, n_choices),
            "converged": model.converged_,
        }
        for name, model in models.items()
    ]
    return pd.DataFrame(rows)


def _relabelled(
    model: ExploreExploitHMM | BiasedExploreHMM,
    labeller: ExploreExploitHMM,
    n_choices: int,
    n_draws: int,
    rng: np.random.Generator,
) -> Floats:
    """The information in a model's simulations, labelled by the HMM that labelled the real one."""
    draws, n_arms = np.full(n_draws, np.nan), len(labeller.p_stay_exploit_)
    for draw in progress(range(n_draws), "Simulating"):
        choices = model.simulate(n_choices, random_state=rng)[0]
        counts = explore_counts(choices, labeller.predict(choices), n_arms)
        if np.count_nonzero(counts.sum(axis=1)) > 1:
            draws[draw] = mutual_information(counts)
    return draws


def _tests(observed: float, random: Floats, biased: Floats) -> dict[str, float]:
    return {
        "information_above_random": observed - pd.Series(random).mean(),
        "information_below_biased": pd.Series(biased).mean() - observed,
        "random_p_value": float(permutation_p(observed, random, "greater")),
        "biased_p_value": float(permutation_p(observed, biased, "less")),
    }
