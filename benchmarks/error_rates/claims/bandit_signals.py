"""The claims of ``signals``, for one region of one person with 300 trials.

The Kalman model has the true parameters, in place of a pooled fit, unless the world says otherwise;
a person's own fit has 2 starts. Planted effects have the sizes of the simulator's regions.
"""

import numpy as np
from support.rival_signals import scaled, scanned

from nwb_explore import analyses

from ..harness import Claim, World


def region(name, follows, **settings):
    return World(name, lambda seed: scanned(seed, follows, **settings))


def confounds(q):
    """Each in the direction that goes with exploring."""
    parts = (q.switch, q.reaction_time, q.uncertainty, -q.value)
    return sum(scaled(0.1, part) for part in parts), 0


def error(q):
    return 0.02 * q.advantage, 0.02 * q.error


NOTHING = region("only the events, in slow noise", lambda q: (0, 0), memory=0.9)
CONFOUNDS = region("switching, reaction time, uncertainty and value", confounds)
MISFIT = region("prediction error, with the person's own fit", error, model={"n_starts": 2})
LATE_REWARD = region("reward alone, 1.5 s late", lambda q: (0, 0.015 * q.reward), peak=6.5)
LATE_ERROR = region("prediction error, 1.5 s late", error, peak=6.5)
SURPRISE = region(
    "surprise", lambda q: (scaled(-0.2, np.log(q.probability - q.probability.min() + 0.01)), 0)
)
EXPLORE = region("exploration", lambda q: (0.4 * q.explore, 0))
PROBABILITY = region("choice probability", lambda q: (0.7 * q.probability, 0))


def hrf(session):
    return analyses.signals(session).summary


def free(session):
    return {f"free_{k}": v for k, v in analyses.signals(session, response="free").summary.items()}


PLAIN = "The glossary points to the adjusted effect, and a warning names one that does not survive"
OWN_FIT = "A person's own fit moves prediction error to reward, and a warning says to pool"


def claim(key, rivals, planted, probe=hrf, **more):
    return Claim("signals", f"{key}_p_value", probe, NOTHING, rivals, planted, **more)


CLAIMS = [
    claim("adjusted_explore", [CONFOUNDS], EXPLORE, main=True),
    claim("adjusted_explore", [SURPRISE, MISFIT, LATE_REWARD], EXPLORE),
    claim("adjusted_choice_probability", [CONFOUNDS, LATE_ERROR], PROBABILITY),
    claim("adjusted_prediction_error", [CONFOUNDS, LATE_REWARD], LATE_ERROR),
    claim("adjusted_reward", [CONFOUNDS, LATE_ERROR, MISFIT], LATE_REWARD, caveat=OWN_FIT),
    claim("explore", [CONFOUNDS], EXPLORE, caveat=PLAIN),
    claim("choice_probability", [CONFOUNDS], PROBABILITY, caveat=PLAIN),
    claim("prediction_error", [CONFOUNDS, LATE_REWARD], MISFIT, caveat=PLAIN),
    claim("reward", [LATE_ERROR, MISFIT], LATE_REWARD, caveat=PLAIN),
    claim("corrected", [CONFOUNDS], EXPLORE, caveat="It corrects for the number of tests alone"),
    claim("free_adjusted_explore", [CONFOUNDS], EXPLORE, free),
    claim("free_adjusted_prediction_error", [CONFOUNDS], LATE_ERROR, free),
]
