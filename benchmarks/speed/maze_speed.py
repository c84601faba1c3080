"""GPFA, and the maze analysis from spikes to changes of mind, against Elephant and SVC.

Usage: python benchmarks/speed/maze_speed.py [TRIALS [ELEPHANT_STEPS]]

With 500 steps, Elephant's default, the peers take many minutes. With 0 they are left out.
"""

import contextlib
import io
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

import nwb_explore as nx
from nwb_explore.converters import convert
from nwb_explore.messages import muted
from nwb_explore.models import GPFA, bin_spikes
from nwb_explore.models.maze.choice_trace import changes_mind
from nwb_explore.simulate.maze import simulate

TRAIN_FROM, SEARCH_FROM, POOL_FROM = 19, 23, 45  # bins of 20 ms, from 300 ms before maze onset


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        return work(), time.process_time() - started


def sequences(trials: list[np.ndarray]) -> np.ndarray:
    return np.array([(len(y), y.T) for y in trials], dtype=[("T", int), ("y", object)])


def root_counts(seed: int, n_trials: int) -> list[np.ndarray]:
    lab = simulate(seed=seed, n_trials=n_trials)
    trials = lab.tables["trials.csv"]
    lengths = ((trials["move"] - trials["maze_on"] + 0.1) / 0.02 + 1e-6).astype(int)
    counts = bin_spikes(lab.spikes, trials["maze_on"], (-0.3, 0.02 * lengths.max() - 0.29))
    return [np.sqrt(each[:n]) for each, n in zip(counts, lengths, strict=True)]


def compare_gpfa(n_trials: int, steps: int) -> None:
    trials = root_counts(0, n_trials)
    train, test = trials[: n_trials * 12 // 13], trials[n_trials * 12 // 13 :]
    model, ours = timed(lambda: GPFA(12).fit(train))
    print(f"GPFA, {len(train)} trials: {ours:.1f} s, held out {model.score(test):.1f}")
    if steps:
        from elephant.gpfa import gpfa_core as core

        fit, theirs = timed(lambda: core.fit(sequences(train), x_dim=12, em_max_iters=steps))
        score = core.exact_inference_with_ll(sequences(test), fit[0])[1]
        print(f"  Elephant: {theirs:.1f} s, held out {score:.1f}; {theirs / ours:.0f}x")


def peer_changes(trials: list[np.ndarray], sides: np.ndarray, forced: Any, steps: int) -> Any:
    from elephant.gpfa import gpfa_core as core
    from scipy.stats import norm

    parameters = core.fit(sequences(trials), x_dim=12, em_max_iters=steps)[0]
    inferred = core.exact_inference_with_ll(sequences(trials), parameters)[0]
    latents = [x.T for x in core.orthonormalize(parameters, inferred)[1]["latent_variable_orth"]]
    found = np.zeros(len(trials), dtype=bool)
    for judged in [np.flatnonzero(~forced), *np.flatnonzero(forced)[:, None]]:
        train = np.setdiff1d(np.flatnonzero(forced), judged)
        X = np.concatenate([latents[i] for i in train])
        bins = np.concatenate([np.arange(len(latents[i])) for i in train]).clip(max=POOL_FROM)
        y = sides[train].repeat([len(latents[i]) for i in train])
        machine = make_pipeline(StandardScaler(), SVC(kernel="linear", class_weight="balanced"))
        machine.fit(X[bins >= TRAIN_FROM], y[bins >= TRAIN_FROM])
        weights = machine[1].coef_[0] / machine[0].scale_
        offset = machine[1].intercept_[0] - machine[0].mean_ @ weights
        values, times = X @ weights + offset, range(POOL_FROM + 1)
        cells = [[values[(y == side) & (bins == t)] for t in times] for side in (0, 1)]
        fits = np.array([[(v.mean(), v.std(ddof=1)) for v in side] for side in cells])
        for i in judged:
            trace = (latents[i] @ weights + offset)[SEARCH_FROM:]
            at = np.arange(SEARCH_FROM, len(latents[i])).clip(max=POOL_FROM)
            left, right = norm.logpdf(trace, fits[:, at, 0], fits[:, at, 1])
            found[i] = changes_mind(trace, right - left)
    return found


def compare_maze(n_trials: int, steps: int) -> None:
    with tempfile.TemporaryDirectory() as name, muted():
        convert(simulate(n_trials=n_trials).write(Path(name)), Path(name, "maze.nwb"))
        with nx.open_session(Path(name, "maze.nwb")) as session:
            result, ours = timed(lambda: nx.analyses.changes_of_mind(session))
    print(f"Maze analysis, {n_trials} trials: {ours:.1f} s")
    if steps:
        table = result.tables["trials"].query("choice >= 0")
        counts, analyzed = root_counts(0, n_trials), table["analyzed"].to_numpy()
        forced = analyzed & (table["trial_class"] == "forced").to_numpy()
        trials, sides = [counts[i] for i in table["trial"]], table["choice"].to_numpy()
        found, theirs = timed(lambda: peer_changes(trials, sides, forced, steps))
        agreement = (found == table["change_of_mind"])[analyzed].mean()
        print(f"  Elephant and SVC: {theirs:.1f} s, {agreement:.1%} alike; {theirs / ours:.0f}x")


def main(n_trials: int = 1300, steps: int = 500) -> None:
    warnings.filterwarnings("ignore", ".*shorter than one segLength")
    with threadpool_limits(1):
        compare_gpfa(n_trials, steps)
        compare_maze(n_trials, steps)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
