"""How well clocks are recovered from sync pulses, and how often unrelated pulses are accepted.

python benchmarks/error_rates/clocks.py
"""

import numpy as np

from nwb_explore.converters.clocks.fit import match_pulses
from nwb_explore.errors import InputError

N_RUNS = 100
DRIFT = 50e-6
SAMPLING_FREQUENCY = 30_000


def train(rng: np.random.Generator, n_pulses: int) -> np.ndarray:
    return np.cumsum(rng.uniform(0.5, 1.5, n_pulses))


def recovery_error(rng: np.random.Generator, n_pulses: int) -> float:
    """The worst error up to a tenth of the span beyond either end; NaN if the fit is refused."""
    behavior, offset = train(rng, n_pulses), rng.uniform(-1000, 1000)
    seen = np.delete(behavior, rng.integers(n_pulses))
    seen = np.sort(np.append(seen, rng.uniform(0, behavior[-1])))
    ephys = np.round((offset + seen * (1 + DRIFT)) * SAMPLING_FREQUENCY) / SAMPLING_FREQUENCY
    ends = np.array([-0.1, 1.1]) * behavior[-1]
    try:
        fit = match_pulses(behavior, np.unique(ephys))
    except InputError:
        return np.nan
    return float(np.abs(fit(ends) - offset - ends * (1 + DRIFT)).max())


def accepts_unrelated(rng: np.random.Generator, n_pulses: int) -> bool:
    try:
        match_pulses(train(rng, n_pulses), train(rng, n_pulses))
    except InputError:
        return False
    return True


def main() -> None:
    rng = np.random.default_rng(0)
    print(f"Pulses  Worst error (ms)  Refused  Unrelated accepted  (of {N_RUNS})")
    for n_pulses in (10, 100, 1000):
        errors = np.array([recovery_error(rng, n_pulses) for _ in range(N_RUNS)])
        accepted = sum(accepts_unrelated(rng, n_pulses) for _ in range(N_RUNS))
        worst, refused = np.nanmax(errors) * 1e3, np.isnan(errors).sum()
        print(f"{n_pulses:6}  {worst:16.4f}  {refused:7}  {accepted:18}")


if __name__ == "__main__":
    main()
