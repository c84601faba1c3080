"""Would the paper's own choices, or others that it leaves open, find more changes of mind?

Usage: python benchmarks/error_rates/maze_departures.py [SEEDS]
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nwb_explore.messages import muted
from nwb_explore.models import GPFA, bin_spikes
from nwb_explore.models.maze.choice_trace import Loss, changes_mind, decode_traces
from nwb_explore.simulate.maze import simulate

TRAIN_FROM, SEARCH_FROM, POOL_FROM = 19, 23, 45  # bins of 20 ms, from 300 ms before maze onset


def search(
    latents: list[np.ndarray], trials: pd.DataFrame, loss: Loss = "squared_hinge", shift: int = 0
) -> pd.DataFrame:
    traces = decode_traces(
        [latents[i] for i in trials.index],
        trials["choice"].to_numpy(),
        trials["forced"].to_numpy(),
        first_bin=TRAIN_FROM + shift,
        pooled_bin=POOL_FROM + shift,
        loss=loss,
    )
    late, pairs = slice(SEARCH_FROM + shift, None), (traces.distances, traces.log_ratios)
    return trials.assign(
        found=[changes_mind(d[late], r[late]) for d, r in zip(*pairs, strict=True)],
        crossed=[np.ptp(np.sign(d[late])) > 0 for d in traces.distances],
    )


def variants(seed: int) -> Iterator[tuple[str, pd.DataFrame]]:
    lab = simulate(seed=seed)
    table = lab.tables["trials.csv"].join(lab.truth).query("rewarded == 1").reset_index(drop=True)
    lengths = ((table["move"] - table["maze_on"] + 0.1) / 0.02 + 1e-6).astype(int)
    counts = bin_spikes(lab.spikes, table["maze_on"], (-0.3, 0.02 * lengths.max() - 0.29), 0.02)
    roots = [np.sqrt(each[:n]) for each, n in zip(counts, lengths, strict=True)]
    blocked = (table[["left", "right"]] == "blocked").any(axis=1)
    trials = table.assign(forced=blocked & table["change_at"].isna())
    trials = trials[(trials["go"] - trials["maze_on"]).round(3) >= 0.3]

    model = GPFA(12).fit(roots)
    latents = model.transform(roots)
    yield "defaults", search(latents, trials)
    yield "by family", pd.concat(search(latents, own) for _, own in trials.groupby("family"))
    yield "hinge", search(latents, trials, loss="hinge")
    yield "bins timed by their ends", search(latents, trials, shift=-1)
    yield "causal", search(model.transform(roots, causal=True), trials)
    yield "20-bin pieces", search(GPFA(12, max_bins=20).fit(roots).transform(roots), trials)
    yield "8 latents", search(GPFA(8).fit(roots).transform(roots), trials)


def shares(trials: pd.DataFrame) -> dict[str, Any]:
    inside = trials[trials["shorter_hold"] >= 0]
    return {
        "n_reversals": len(inside),
        "all in the epoch": inside["found"].mean(),
        "held 100 ms": trials["found"][trials["change_of_mind"]].mean(),
        "false alarms": trials["found"][trials["forced"]].mean(),
        "misses that crossed": inside["crossed"][~inside["found"]].mean(),
    }


def main(n_seeds: str = "4") -> None:
    with muted():
        every = pd.concat(
            own.assign(variant=name) for seed in range(int(n_seeds)) for name, own in variants(seed)
        )
    rows = {name: shares(own) for name, own in every.groupby("variant", sort=False)}
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
