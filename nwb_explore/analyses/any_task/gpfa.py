"""Single-trial latent trajectories, by Gaussian-process factor analysis."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.epochs import choose_epoch, count_epoch, screen_units
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, counted, listing
from nwb_explore.models._types import Floats
from nwb_explore.models.population.gpfa import GPFA, default_latents, held_out_log_likelihoods
from nwb_explore.plots.any_task.gpfa import (
    plot_dimensionality,
    plot_gpfa_convergence,
    plot_latents,
    plot_timescales,
)

GLOSSARY = {
    "n_latents": "The number of latents.",
    "n_bins": "The number of bins used.",
    "n_iter": "The steps that the fit took.",
    "bin_size": "The width of a bin [s]",
    "end": "The trial column that window_stop counts from.",
    "window_start": "Where each trial's bins begin, from the aligning event [s]",
    "window_stop": "Where each trial's bins end, from the end event [s]",
    "shared_variance": "The share of the square-root counts' variance due to latents [fraction]",
    "latents": "The latent state in each bin that was used.",
    "latents.latents": "The posterior mean given the whole trial, along orthonormal_loadings "
    "[sqrt(spikes)]",
    "causal_latents": "The same, given only this bin and those before it [sqrt(spikes)]",
    "trials": "How much of each trial was used.",
    "complete": "Whether every bin of the trial's window was observed and used.",
    "dimensionality": "The cross-validated likelihood of each number of latents.",
    "dimensionality.log_likelihood": "Summed over the held-out folds [nats]",
    "dimensionality.standard_error": "Of its difference from the best, across folds [nats]",
    "units": "The rows of the units used.",
    "loadings": "Units x latents: C [sqrt(spikes)]",
    "orthonormal_loadings": "Units x latents: a basis of C, by falling shared variance.",
    "mean": "Each unit's offset: d [sqrt(spikes)]",
    "noise_variance": "Each unit's private variance: the diagonal of R [spikes]",
    "timescales": "The timescale of each column of loadings [s]",
    "log_likelihoods": "At the start of the fit and after each step [nats]",
}

_PAPER = (
    "Yu BM, Cunningham JP, Santhanam G, Ryu SI, Shenoy KV, Sahani M (2009). Gaussian-process "
    "factor analysis for low-dimensional single-trial analysis of neural population activity. "
    "Journal of Neurophysiology 102, 614-635."
)


@analysis(
    paper=_PAPER,
    plots=[plot_latents, plot_timescales, plot_gpfa_convergence, plot_dimensionality],
    glossary=GLOSSARY,
    types={"latents": "LatentTrajectories"},
)
def gpfa(
    session: Session,
    *,
    align: str | None = None,
    window: tuple[float, float] | None = None,
    end: str | None = None,
    bin_size: float | None = None,
    n_latents: int | None = None,
    candidates: Sequence[int] = (),
    n_folds: int = 4,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    include_failed: bool = False,
    max_shared: float = 0.2,
    max_bins: int = 200,
    max_iter: int = 500,
    tol: float = 1e-5,
    n_starts: int = 1,
    seed: int = 0,
) -> Result:
    """Find smooth latent trajectories in the square roots of each trial's spike counts.

    Parameters
    ----------
    align
        The column of event times; by default a maze's onset, or else the trial's start.
    window
        Start and end, in seconds from the event. By default a maze is followed from 0.3 s before
        its onset until 0.2 s before movement, and any other trial until its end.
    end
        A column of times that the window's end counts from, so that trials differ in length.
    bin_size
        Seconds. By default 0.02, or wider when a typical trial would have over 100 bins.
    n_latents
        By default 12, or a third of the units if that is fewer.
    candidates
        Numbers of latents to compare by held-out likelihood. The best is used, unless n_latents
        is given.
    n_folds
        The folds of that comparison, each contiguous in time.
    where
        Use only trials that meet a condition, such as maze_family=T.
    units
        Use only units that meet a condition, such as area=PMd.
    include_failed
        Also use a maze's unsuccessful trials.
    max_shared
        Leave out a unit when more than this share of its spikes, beyond chance, falls within 1 ms
        of a busier unit's; 1 keeps every unit, even duplicates.
    max_bins
        Learn from pieces of at most this many bins; latents still come from whole trials. With
        20, much as Elephant does, a choice trace follows reversals more closely and is noisier.
    max_iter
        The most steps of the fit.
    tol
        Stop when a step gains less log-likelihood than this for each bin.
    n_starts
        The first start comes from the data, and the others are random.
    seed
        Seeds those starts.
    """
    if not 0 < max_shared <= 1:
        raise InputError(f"max_shared is {max_shared}, but must be above 0 and at most 1.")
    chosen = Selection(session, where=where, units=units)
    if session.task == "maze" and "success" in session.trials and not include_failed:
        chosen.drop_trials(~chosen.column("success"), "unsuccessful")
    epoch = choose_epoch(session, align, end, window)
    counts = count_epoch(session, chosen, epoch, bin_size)
    screened = screen_units(session, chosen, counts, max_shared)
    trials = [np.sqrt(trial, out=trial) for trial in counts.trials]

    model = GPFA(
        bin_size=counts.bin_size,
        max_iter=max_iter,
        tol=tol,
        max_bins=max_bins,
        n_starts=n_starts,
        random_state=seed,
    )
    tables, compared = {}, ""
    if candidates:
        in_time = np.argsort(chosen.times(epoch.align)[chosen.trials], kind="stable")
        table = _compare(model, [trials[i] for i in in_time], sorted(set(candidates)), n_folds)
        best = int(table.loc[table["log_likelihood"].idxmax(), "n_latents"])
        tables["dimensionality"], n_latents = table, best if n_latents is None else n_latents
        compared = (
            f" Of {listing(table['n_latents'])} latents, {best} gave the highest held-out "
            f"likelihood in {n_folds} contiguous folds."
        )
    model.n_latents = default_latents(len(chosen.units)) if n_latents is None else n_latents
    model.fit(trials)

    lengths = np.array([len(trial) for trial in trials])
    bins = np.concatenate(
        [first + np.arange(n) for first, n in zip(counts.first_bins, lengths, strict=True)]
    )
    tables["latents"] = pd.DataFrame(
        {
            "trial": chosen.trials.repeat(lengths),
            "time": (epoch.window[0] + (bins + 0.5) * counts.bin_size).round(12),
            "latents": list(np.concatenate(model.transform(trials))),
            "causal_latents": list(np.concatenate(model.transform(trials, causal=True))),
        }
    )
    tables["trials"] = pd.DataFrame(
        {
            "trial": np.arange(session.n_trials),
            "n_bins": chosen.spread(lengths, 0),
            "complete": chosen.spread(counts.complete, False),
        }
    )
    shared = (model.loadings_**2).sum()
    share = shared / (shared + model.noise_variance_.sum())
    verdict = "converged" if model.converged_ else "had not converged"
    cut = f" It learned from pieces of at most {max_bins} bins." if lengths.max() > max_bins else ""
    concerns = {
        f"Left out {listing(screened)}.": screened,
        f"{counted((~counts.complete).sum(), 'trial')} reached into time that was not observed, "
        "and kept only the observed bins nearest the event.": not counts.complete.all(),
        "The fit did not converge. Raise max_iter, or lower n_latents.": not model.converged_,
        f"The latents copy units {listing(chosen.units[model.noise_at_bound_])}, whose noise is at "
        "its floor. Lower n_latents, or leave those units out.": model.noise_at_bound_.any(),
        f"The timescales of latents {listing(np.flatnonzero(model.timescales_at_bound_))} are at a "
        "bound: they are white, or constant within a trial.": model.timescales_at_bound_.any(),
    }
    return Result(
        {
            "n_latents": model.n_latents,
            "log_likelihood": model.log_likelihood_,
            "converged": model.converged_,
            "n_iter": model.n_iter_,
            "shared_variance": share,
            "n_trials": len(trials),
            "n_units": len(chosen.units),
            "n_bins": len(bins),
            "bin_size": counts.bin_size,
            "align": epoch.align,
            "end": epoch.end,
            "window_start": epoch.window[0],
            "window_stop": epoch.window[1],
        },
        tables,
        {
            "units": chosen.units,
            "loadings": model.loadings_,
            "orthonormal_loadings": model.orthonormal_loadings_,
            "mean": model.mean_,
            "noise_variance": model.noise_variance_,
            "timescales": model.timescales_,
            "log_likelihoods": model.log_likelihoods_,
        },
        exclusions=chosen.exclusions,
        warnings=[concern for concern, holds in concerns.items() if holds],
        finding=f"{counted(model.n_latents, 'latent')} carried {share:.1%} of the variance of "
        f"{counted(len(chosen.units), 'unit')} on {counted(len(trials), 'trial')}; the fit "
        f"{verdict} after {counted(model.n_iter_, 'step')}.",
        methods=f"Spikes were counted in {counts.bin_size:g} s bins {epoch}. Gaussian-process "
        f"factor analysis with {counted(model.n_latents, 'latent')} and squared exponential "
        "kernels was fitted to the square roots of the counts by maximum likelihood, with "
        f"accelerated EM, and {verdict} after {counted(model.n_iter_, 'step')}.{cut}{compared} "
        "Latents are exact posterior means, orthonormalised; each bin's estimate draws on the "
        "whole trial, later spikes included.",
    )


def _compare(
    model: GPFA, trials: list[Floats], candidates: list[int], n_folds: int
) -> pd.DataFrame:
    scores = held_out_log_likelihoods(model, trials, candidates, n_folds)
    shortfalls = scores - scores[scores.sum(axis=1).argmax()]
    return pd.DataFrame(
        {
            "n_latents": candidates,
            "log_likelihood": scores.sum(axis=1),
            "standard_error": shortfalls.std(axis=1, ddof=1) * np.sqrt(n_folds),
        }
    )
