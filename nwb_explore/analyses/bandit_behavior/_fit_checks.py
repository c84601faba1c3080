"""What a model of choices must say of itself: whether its search is sure, and its fit any use."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import xlogy

from nwb_explore.models._types import Ints
from nwb_explore.models.stats.optimize import n_agreeing, start_spread

GLOSSARY = {
    "converged": "Whether the best fit was confirmed: a second start ended within 0.1 of it, or "
    "under epsilon-greedy, most starts did, and for a filter at least five.",
    "start_spread": "The log-likelihood of the best start less that of the worst [nats]",
    "n_starts_run": "The number of starts, with those added to check the best.",
    "n_starts_agreeing": "The number of starts that ended within 0.1 of the best.",
    "pseudo_r2_over_bias": "1 less the log-likelihood over that of choosing each arm at its own "
    "constant rate; NaN if one arm is always chosen [fraction]",
    "beats_bias": "False when pseudo_r2_over_bias is under 0.02, or the gain is less than BIC asks "
    "of the parameters. The model then describes next to nothing.",
}

_LEAST_SHARE = 0.02


def search_summary(ends: Sequence[float]) -> dict[str, Any]:
    """How far the log-likelihoods that the starts reached agree."""
    return {
        "start_spread": start_spread(ends),
        "n_starts_run": len(ends),
        "n_starts_agreeing": n_agreeing(ends),
    }


def search_warnings(summary: Mapping[str, Any], remedy: str = "Raise --n-starts.") -> list[str]:
    n_run, n_best = summary["n_starts_run"], summary["n_starts_agreeing"]
    tally = (
        f"{n_best} of {n_run} reached the best fit, and the worst ended "
        f"{summary['start_spread']:.1f} lower in log-likelihood"
    )
    disagree = 2 * n_best <= n_run and n_run > 0
    if summary["converged"]:
        return (
            [f"The starts disagree: {tally}. A better fit may exist. {remedy}"] if disagree else []
        )
    cause = f" Its starts disagree: {tally}." if disagree else ""
    return [f"The search did not converge, and may have missed the best fit.{cause} {remedy}"]


def bias_summary(choices: Ints, log_likelihood: float, n_parameters: int) -> dict[str, Any]:
    """A model's fit against a side bias, which is at least as likely as chance."""
    counts = np.bincount(choices[choices >= 0])
    baseline = float(xlogy(counts, counts / counts.sum()).sum())
    least = max(-_LEAST_SHARE * baseline, n_parameters * np.log(counts.sum()) / 2)
    return {
        "pseudo_r2_over_bias": 1 - log_likelihood / baseline if baseline else np.nan,
        "beats_bias": bool(log_likelihood - baseline > least),
    }


def bias_warnings(summary: Mapping[str, Any], subject: str, outputs: str) -> list[str]:
    if summary["beats_bias"]:
        return []
    return [
        f"{subject} explains the choices hardly better than chance or a side bias, if at all, so "
        f"{outputs} mean little."
    ]


def with_doubts(finding: str, summary: Mapping[str, Any], doubts: Sequence[str]) -> str:
    """A finding, followed by whatever its reader must not miss."""
    sentences = [finding, *doubts]
    if not summary["converged"]:
        sentences.append("The search did not converge.")
    return " ".join(sentences)
