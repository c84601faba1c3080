"""The HMM, a Q-learning fit and spike binning against their peers; then the commands' start-up.

    python benchmarks/speed/kernels.py [--aind-python PATH]

Times are CPU seconds on one thread: the first run, and the best of the later ones. The first run
includes loading compiled code from numba's cache, or compiling it if there is none. Memory is the
peak that Python and NumPy allocate in one run.
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pynapple
from hmmlearn.hmm import CategoricalHMM
from threadpoolctl import threadpool_limits

from nwb_explore.cli import main as command
from nwb_explore.messages import muted
from nwb_explore.models import DeltaRule, ExploreExploitHMM, bin_spikes

AIND_FIT = """
import json, sys, time
import numpy as np
from aind_dynamic_foraging_models.generative_model import ForagerQLearning
choices, rewards = np.array(json.load(sys.stdin), dtype=float)
forager = ForagerQLearning(1, 0, choice_kernel="none", action_selection="softmax")
started = time.process_time()
forager.fit(choices, rewards, clamp_params={"biasL": 0.0}, DE_kwargs={"workers": 1, "seed": 0})
print(json.dumps([time.process_time() - started, forager.fitting_result.log_likelihood]))
"""


@dataclass
class Timing:
    answer: Any
    first: float
    warm: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.warm:.4f} s (first {self.first:.3f} s), {self.megabytes:.1f} MB"


def measure(work: Callable[[], Any], repeats: int = 5) -> Timing:
    seconds = []
    for _ in range(1 + repeats):
        started = time.process_time()
        answer = work()
        seconds.append(time.process_time() - started)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Timing(answer, seconds[0], min(seconds[1:]), peak / 1e6)


def hmm(scale: int) -> None:
    transitions = np.diag([0.7, 0.94, 0.94, 0.94])
    transitions[0, 1:], transitions[1:, 0] = 0.1, 0.06
    truth = ExploreExploitHMM.from_transitions(transitions)
    recordings = [truth.simulate(1000 * scale, random_state=seed)[0] for seed in range(28)]
    model = partial(ExploreExploitHMM, 3, tied=False, n_starts=1, tol=1e-6, random_state=0)

    def peer(choices: np.ndarray) -> float:
        fit = CategoricalHMM(
            4, params="t", init_params="", tol=1e-6, n_iter=20_000, implementation="scaling"
        )
        fit.startprob_, fit.transmat_ = np.eye(4)[0], start
        fit.emissionprob_ = np.vstack([np.full(3, 1 / 3), np.eye(3)])
        return fit.fit(choices[:, None]).monitor_.history[-1]

    ours = measure(lambda: [model().fit(choices).log_likelihood_ for choices in recordings])
    start = model(max_iter=0).fit(recordings[0]).transition_matrix_
    theirs = measure(lambda: [peer(choices) for choices in recordings], 2)
    np.testing.assert_allclose(ours.answer, theirs.answer, atol=1e-6, rtol=0)
    print(
        f"Untied HMM, 28 x {1000 * scale:,} choices: {ours}\n  hmmlearn: {theirs}; "
        f"{theirs.warm / ours.warm:.1f}x"
    )


def q_learning(scale: int, aind_python: str | None) -> None:
    rng, values, odds, trials = np.random.default_rng(0), np.zeros(2), np.array([0.8, 0.2]), []
    for trial in range(500 * scale):
        choice = int(rng.random() < 1 / (1 + np.exp(5 * (values[0] - values[1]))))
        reward = float(rng.random() < odds[(choice + trial // 50) % 2])
        values[choice] += 0.3 * (reward - values[choice])
        trials.append((choice, reward))
    choices, rewards = map(np.array, zip(*trials, strict=True))
    ours = measure(
        lambda: DeltaRule(n_arms=2, random_state=0).fit(choices, rewards).log_likelihood_
    )
    print(f"Q-learning fit, {len(trials):,} trials: {ours}; log-likelihood {ours.answer:.4f}")
    if aind_python:
        given = json.dumps([choices.tolist(), rewards.tolist()])
        output = subprocess.check_output([aind_python, "-c", AIND_FIT], input=given, text=True)
        seconds, log_likelihood = json.loads(output.splitlines()[-1])
        if ours.answer < log_likelihood - 1e-6:
            raise SystemExit(f"The peer found a better fit: {log_likelihood}")
        print(
            f"  aind-dynamic-foraging-models: {seconds:.2f} s; log-likelihood "
            f"{log_likelihood:.4f}; {seconds / ours.warm:.0f}x"
        )


def binning(scale: int) -> None:
    rng, n_trials = np.random.default_rng(0), 1000 * scale
    events = 2 + 3.0 * np.arange(n_trials)
    trains = [np.sort(rng.uniform(0, events[-1] + 2, 30 * n_trials)) for _ in range(300)]
    group = pynapple.TsGroup({unit: pynapple.Ts(train) for unit, train in enumerate(trains)})
    windows = pynapple.IntervalSet(events - 0.5, events + 0.5)
    ours = measure(lambda: bin_spikes(trains, events, (-0.5, 0.5), 0.02))
    theirs = measure(lambda: pynapple.build_tensor(group, windows, bin_size=0.02), 2)
    # pynapple rounds times to nanoseconds, which moves a spike that close to an edge.
    moved = np.count_nonzero(ours.answer != theirs.answer.transpose(1, 2, 0))
    if moved > 1e-6 * ours.answer.size:
        raise SystemExit(f"{moved} bins differ from pynapple's")
    print(f"Binning 300 units x {n_trials:,} trials x 50 bins: {ours}")
    print(f"  pynapple: {theirs}; {moved} bins differ; {theirs.warm / ours.warm:.1f}x")


def start_up(scale: int) -> None:
    def wall(*arguments: str) -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - started

    with tempfile.TemporaryDirectory() as folder, muted():
        file = str(Path(folder, "session.nwb"))
        command(["simulate", "bandit", folder, "--trials", str(1000 * scale), "--units", "20"])
        command(["convert", str(Path(folder, "session.yaml")), "-o", file])
        wall("-m", "nwb_explore", "analyze", "hmm", file)
        runs = {
            "import pynwb": ["-c", "import pynwb"],
            "--help": ["-m", "nwb_explore", "--help"],
            "show": ["-m", "nwb_explore", "show", file],
        }
        seconds = np.array([[wall(*run) for run in runs.values()] for _ in range(7)])
    for name, first, warm in zip(runs, seconds[0], seconds.min(axis=0), strict=True):
        print(
            f"{name}, {1000 * scale:,} trials: {warm:.2f} s wall (first {first:.2f} s); "
            f"{seconds[:, 0].min() / warm:.1f}x"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--aind-python", help="a Python that has aind-dynamic-foraging-models[rl]")
    aind_python = parser.parse_args().aind_python
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    with threadpool_limits(1):
        for compare in (hmm, partial(q_learning, aind_python=aind_python), binning, start_up):
            for scale in (1, 10):
                compare(scale)
