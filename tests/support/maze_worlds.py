"""Small maze recordings in memory, rich in the trials that are tested, with effects or rivals.

The plan, its noise and the sizes of the effects are those of ``simulate.maze``. Its 130 units are
replaced by 16 that together tell as much about the plan.
"""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pandas as pd
from hdmf.common import VectorData, VectorIndex
from pynwb import NWBFile
from pynwb.misc import Units
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, logit

import nwb_explore as nx
from nwb_explore.converters import add_trials
from nwb_explore.simulate.spikes import poisson_spikes

from .twostep_days import days

KINDS = {
    "forced": 50,
    "free": 50,
    "taken": 14,
    "untaken": 14,
    "likely": 12,
    "unlikely": 12,
    "shut": 20,  # one side is blocked around the go cue
    "free_at_once": 20,
    "forced_at_once": 12,
}
ROLES = [
    *("start_time", "stop_time", "maze_onset_time", "go_cue_time", "movement_onset_time"),
    *("choice", "success", "left_difficulty", "right_difficulty"),
    *("barrier_change_time", "barrier_change_side", "barrier_change_to"),
]
N_UNITS, TUNING, PLAN_NOISE = 16, 0.57, 0.42
STEP = 0.01
CLOCK = np.arange(-0.4, 1.5, STEP) + STEP / 2  # from maze onset


@dataclass(frozen=True)
class Maze:
    """How a recording departs from one in which every plan forms alike and is kept.

    The tested trials are the free ones, the taken switches and the likely changes.
    """

    reversals: bool = False  # on 15% of free trials, and on all other tested ones
    dip: float = 0.0  # the share of firing that is lost around a reversal
    ramp: float = 0.0  # the share by which firing rises toward the movement
    costs: bool = False  # of re-planning, hesitation and indecision
    strength: tuple[float, float] = (1.0, 1.0)  # the range of the tested trials' plans
    lateness: float = 0.0  # they form up to this much later
    offset: float = 0.0  # a shift of all tested trials along the plan's axis
    habits: bool = False  # reactions depend on the reach and the delay, and one side is preferred
    free_code: str = "same"  # or "other", or "none"
    tuning: float = TUNING
    onset: float = 0.3  # the response to the maze that all trials share
    drift: bool = False  # rates wander, and choices come in runs
    real: bool = False  # the spikes are added to those of a real day

    def session(self, seed, kinds=KINDS):
        rng = np.random.default_rng(seed)
        trials = self.trials(rng, kinds)
        onsets, spikes = 1.0 + 2.0 * np.arange(len(trials)), None
        if self.real:
            onsets, spikes = _real_background(len(trials), rng)
        return session_of(trials, onsets, self._spikes(trials, onsets, spikes, rng))

    def trials(self, rng, kinds=KINDS):
        """Times count from maze onset."""
        kind = rng.permutation(np.repeat(list(kinds), list(kinds.values())))
        n = len(kind)

        def among(*names):
            return np.isin(kind, names)

        imposed = among("forced", "forced_at_once", "untaken", "taken", "shut")
        choice = (rng.random(n) < np.where(imposed | (not self.habits), 0.5, 0.8)).astype(int)
        if self.drift or (self.real and not self.tuning):
            choice = np.cumsum(rng.random(n) < 0.15) % 2
        changes = among("taken", "untaken", "likely", "unlikely")
        waits = [0.3 - 0.5 * np.log1p(rng.random(n) * np.expm1(-1.4)) for _ in range(2)]
        delay = np.where(changes, np.maximum(*waits), waits[0])  # a change needs time to happen
        delay = np.where(among("free_at_once", "forced_at_once"), 0.0, delay).round(3)
        change = np.where(changes, 0.1 + rng.random(n) * (delay - 0.16), np.nan)
        change = np.where(among("shut"), delay + rng.uniform(-0.04, 0.1, n), change).round(3)

        hard = rng.random(n) < np.where(among("forced", "forced_at_once", "shut"), 0.5, 0.25)
        hard = np.select([among("likely"), among("unlikely")], [True, False], hard)
        own = np.where(among("taken"), "blocked", np.where(hard, "hard", "easy"))
        other = np.select(
            [among("forced", "forced_at_once", "untaken"), among("likely"), among("unlikely")],
            ["blocked", "easy", "hard"],
            rng.choice(["easy", "hard"], n),
        )
        side = np.where(among("taken", "likely"), choice, 1 - choice)

        wanted_other = rng.random(n) < (np.where(choice, 0.2, 0.8) if self.habits else 0.5)
        replans = among("shut") & wanted_other
        undecided = among("free_at_once") & (rng.random(n) < 0.3) & self.costs
        reversal = np.select(
            [
                replans | among("taken", "likely") & self.reversals,
                among("free") & (rng.random(n) < 0.15) & self.reversals,
                undecided,
            ],
            [change + 0.15, 0.25 + rng.random(n) * (delay - 0.25), rng.uniform(0.18, 0.28, n)],
            -np.inf,
        )
        reaction = 0.27 + rng.gamma(4, 0.015, n)
        if self.costs:
            reaction += 0.07 * replans + among("untaken") * rng.exponential(0.06, n)
            reaction += np.where(undecided, reversal - 0.12, 0.0)
        if self.habits:
            reaction += 0.06 * (1 - choice) + 0.05 * hard + 0.1 * np.exp(-delay / 0.4)
        return pd.DataFrame(
            {
                "kind": kind,
                "tested": among("free", "taken", "likely"),
                "choice": choice,
                "delay": delay,
                "movement": (delay + reaction).round(3),
                "change": change,
                "reversal": reversal,
                "left_difficulty": np.where(choice, other, own),
                "right_difficulty": np.where(choice, own, other),
                "barrier_change_side": np.where(change > 0, np.array(["left", "right"])[side], ""),
                "barrier_change_to": np.select([changes, among("shut")], ["easy", "blocked"], ""),
            }
        )

    def _spikes(self, trials, onsets, background, rng):
        n, n_units = len(trials), len(background) if background else N_UNITS
        tested, reversal = (trials[name].to_numpy()[:, None] for name in ("tested", "reversal"))
        late = tested * rng.uniform(0, self.lateness, (n, 1))
        strength = np.where(tested, rng.uniform(*self.strength, (n, 1)), 1.0)
        side = (2 * trials["choice"].to_numpy()[:, None] - 1) * np.tanh((CLOCK - reversal) / 0.04)
        plan = strength * side * expit((CLOCK - 0.12 - late) / 0.02)
        engaged = np.tile(expit((CLOCK - 0.12) / 0.02), (n, 1))
        free = (trials["kind"] == "free").to_numpy()[:, None]
        noise = [_smooth_noise(plan.shape, width, rng) for width in (0.1, 0.05, 0.3)]
        at_once = (trials["delay"] == 0).to_numpy()[:, None]
        leaning = self.offset * tested * engaged + 0.5 * self.habits * at_once
        signals = [
            plan * (~free | (self.free_code == "same")) + PLAN_NOISE * noise[0] + leaning,
            plan * (free & (self.free_code == "other")),
            engaged,
            *noise[1:],
        ]
        tuning = self.tuning * np.sqrt(N_UNITS / n_units)
        weights = rng.normal(size=(5, n_units)) * np.c_[[tuning, tuning, self.onset, 0.17, 0.17]]
        log_rates = np.stack(signals, axis=-1) @ weights + rng.normal(np.log(12), 0.5, n_units)
        if self.drift:
            log_rates += 0.05 * rng.normal(size=(n, 1, n_units)).cumsum(axis=0)
        rates = np.exp(log_rates) * (1 - self.dip * (abs(CLOCK - reversal) < 0.1))[..., None]
        if self.ramp:
            to_movement = (trials["movement"].to_numpy()[:, None] - CLOCK).clip(0)
            rates *= (1 + self.ramp * np.exp(-to_movement / 0.3))[..., None]
        rates[:, -1] = 0.0  # from one trial to the next
        edges = np.r_[(onsets[:, None] + CLOCK - STEP / 2).ravel(), onsets[-1] + CLOCK[-1]]
        spikes = poisson_spikes(edges, rates.reshape(-1, n_units), rng)
        if background:
            return [np.sort(np.r_[a, b]) for a, b in zip(spikes, background, strict=True)]
        return spikes


def free_choices(seed, *, easier=0.5, rightward=0.5, hard_failures=0.0, n_trials=200):
    """Choices between an easy and a hard side, of which the easy one is mostly the right."""
    rng = np.random.default_rng(seed)
    easy_side = (rng.random(n_trials) < 0.7).astype(int)
    lean = logit(rightward) + logit(easier) * (2 * easy_side - 1)
    choice = (rng.random(n_trials) < expit(lean)).astype(int)
    trials = pd.DataFrame(
        {
            "choice": choice,
            "success": (choice == easy_side) | (rng.random(n_trials) >= hard_failures),
            "left_difficulty": np.where(easy_side, "hard", "easy"),
            "right_difficulty": np.where(easy_side, "easy", "hard"),
        }
    ).assign(kind="free", delay=0.5, movement=0.8, change=np.nan)
    trials[["barrier_change_side", "barrier_change_to"]] = ""
    return session_of(trials, 1.0 + 2.0 * np.arange(n_trials))


def session_of(trials, onsets, spikes=()):
    table = trials.assign(
        start_time=onsets - 0.4,
        stop_time=onsets + 1.5,
        maze_onset_time=onsets,
        go_cue_time=onsets + trials["delay"],
        movement_onset_time=onsets + trials["movement"],
        barrier_change_time=onsets + trials["change"],
        success=trials.get("success", True),
    )
    layout = {"columns": {role: role for role in ROLES}, "arms": [0, 1]}
    return _in_memory(table[[*ROLES, "kind"]], layout, spikes)


def lab_session(lab):
    """The trials and spikes of a simulated lab, which is quicker than converting its files."""
    layout = {key: value for key, value in lab.recipe["trials"].items() if key != "file"}
    return _in_memory(lab.tables["trials.csv"], layout, lab.spikes)


def _in_memory(table, layout, spikes):
    file = NWBFile("simulated", "simulated", datetime(2020, 1, 1, tzinfo=UTC))
    add_trials(file, table, {"task": "maze", "trials": layout})
    if len(spikes):  # as arrays, since add_unit would make a list of every spike
        times = VectorData(name="spike_times", description="", data=np.concatenate(spikes))
        stops = np.cumsum([len(own) for own in spikes])
        ends = VectorIndex(name="spike_times_index", data=stops, target=times)
        file.units = Units(name="units", columns=[times, ends], id=list(range(len(spikes))))
    return nx.open_session(file)


def _smooth_noise(shape, width, rng):
    """Unit variance, from white noise under a Gaussian kernel of this many seconds."""
    coarse = 2 * STEP
    white = rng.normal(size=shape[0] * shape[1] // 2)
    smooth = gaussian_filter1d(white, width / coarse) * (4 * np.pi * (width / coarse) ** 2) ** 0.25
    return smooth.repeat(2).reshape(shape)


def _real_background(n_trials, rng):
    """When the options appeared on consecutive trials of a day, and up to 16 cells' spikes then."""
    long_days = [day for day in days() if len(day.trials) >= n_trials and len(day.spikes) >= 8]
    day = long_days[rng.integers(len(long_days))]
    first = rng.integers(len(day.trials) - n_trials + 1)
    onsets = day.trials["options_on"].to_numpy()[first : first + n_trials] / 1000
    spikes = []
    for cell in rng.permutation(len(day.spikes))[:N_UNITS]:
        times = day.spikes[cell]
        bounds = np.searchsorted(times, onsets[:, None] + CLOCK[[0, -1]])
        spikes.append(np.concatenate([times[start:stop] for start, stop in bounds]))
    return onsets, spikes


def fitted(session, **settings):
    """The session, with a quick GPFA in place of the one that a trace would ask for."""
    nx.analyses.gpfa.stored(session, **{"n_latents": 3, "max_iter": 5} | settings)
    return session
