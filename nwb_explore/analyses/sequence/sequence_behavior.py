"""Errors through a block, and perseveration, in a sequence task."""

from collections.abc import Sequence

import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import counted
from nwb_explore.plots.sequence.sequence import plot_block_errors, plot_perseveration

from . import _sequences

GLOSSARY = _sequences.GLOSSARY | {
    "errors_before_first_correct": "Mean error trials before a new sequence's first error-free "
    "trial [trials]",
    "errors_between_correct": "Mean error trials between two error-free trials of a block [trials]",
    "perseveration": "The share of wrong movements that were made again at once [fraction]",
    "first_trial_perseveration": "Perseveration on the first trial of a new sequence [fraction]",
    "n_retries": "Wrong movements that were followed by another attempt at their step.",
    "n_first_trial_retries": "Those on the first trial of a new sequence.",
    "trials": "Each trial's place in its block.",
    "previous_sequence": "The sequence of the block before; empty in the first block.",
    "n_errors": "The number of wrong movements.",
    "learning": "Error trials between the nth error-free trial of a block and the next.",
    "error_trials": "The mean number of trials with a wrong movement [trials]",
    "learning.standard_error": "The standard error between blocks [trials]",
    "steps": "Perseveration at each step of the sequence.",
}


@analysis(
    tasks=["sequence"],
    paper="averbeck-2006",
    plots=[plot_block_errors, plot_perseveration],
    glossary=GLOSSARY,
)
def sequence_behavior(session: Session, *, where: Sequence[str] = ()) -> Result:
    """Count errors as each block's sequence is discovered, and how often they are repeated.

    Parameters
    ----------
    where
        Use only trials that meet a condition, such as block>2.
    """
    movements = _sequences.Movements(session, where=where)
    trials = movements.trials.iloc[movements.chosen.trials]
    learning = _learning(movements.trials, trials)
    first, later = (learning[mask] for mask in (learning["n"] == 0, learning["n"] > 0))

    moves = movements.table
    following = moves.groupby(["trial", "step"])["movement"].shift(-1).fillna("")
    opening = moves["switched"] & (
        moves["trial"] == moves.groupby("block")["trial"].transform("min")
    )
    retries = movements.kept.assign(again=following == moves["movement"], opening=opening)
    retries = retries[~retries["correct"] & (following[retries.index] != "")]
    by_step, at_first = (
        rows.groupby("step")["again"] for rows in (retries, retries[retries["opening"]])
    )
    steps = pd.DataFrame(
        {
            "perseveration": by_step.mean(),
            "n_retries": by_step.size(),
            "first_trial_perseveration": at_first.mean(),
            "n_first_trial_retries": at_first.size().reindex(by_step.size().index, fill_value=0),
        }
    )
    curve = learning.groupby(learning["n"].rename("n_correct_trials"))["errors"].agg(
        error_trials="mean", standard_error="sem", n_blocks="size"
    )
    summary = {
        "errors_before_first_correct": first["errors"].mean(),
        "errors_between_correct": later["errors"].mean(),
        "perseveration": retries["again"].mean(),
        "n_retries": len(retries),
        "n_blocks": learning["block"].nunique(),
        "n_trials": len(trials),
    }
    columns = [
        "trial",
        "block",
        "sequence",
        "previous_sequence",
        "n_errors",
        "error_free",
        "n_correct_trials",
    ]
    tables = {"learning": curve.reset_index(), "steps": steps.reset_index()}
    discovery = (
        f"After {counted(len(first), 'change')} of sequence, a mean of "
        f"{first['errors'].mean():.2f} error trials came before the first error-free one"
        if len(first)
        else "No change of sequence was followed by an error-free trial"
    )
    repeats = (
        f"; {retries['again'].mean():.1%} of {len(retries):,} wrong movements were repeated at once"
    )
    warnings = []
    if later.empty:
        warnings.append(
            "No new sequence had a second error-free trial, so errors between them are unknown."
        )
    if retries.empty:
        warnings.append(
            "No wrong movement was tried again in its trial, so perseveration is unknown."
        )
    return Result(
        summary,
        {"trials": movements.trials[columns]} | {k: t for k, t in tables.items() if len(t)},
        exclusions=movements.exclusions,
        warnings=warnings,
        finding=f"{discovery}{repeats if len(retries) else ''}.",
        methods="A trial was error-free when every step was completed without a wrong movement. In "
        "each block that followed a change of sequence, trials with a wrong movement were counted "
        "before the first error-free trial and between each error-free trial and the next; counts "
        "that the block's end cut short were not used. Perseveration was the share of wrong "
        "movements that were made again on the next attempt at that step.",
    )


def _learning(every: pd.DataFrame, kept: pd.DataFrame) -> pd.DataFrame:
    """For each block, the error trials after its nth error-free trial, where another one came."""
    kept = kept[kept["switched"]]
    n_before = (kept["n_correct_trials"] - kept["error_free"]).rename("n")
    finished = n_before < kept["block"].map(every.groupby("block")["n_correct_trials"].max())
    erred = (kept["n_errors"] > 0).rename("errors")[finished]
    return erred.groupby([kept["block"][finished], n_before[finished]]).sum().reset_index()
