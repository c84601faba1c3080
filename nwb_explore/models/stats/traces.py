"""The fading memory of earlier trials, which the controls for history regress on."""

import numpy as np

from nwb_explore.models._types import Floats


def fading_mean(values: Floats, decay: float) -> Floats:
    """For each row, the mean of the rows before it, each weighing ``decay`` times the next."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([0, 1 - decay], [1, -decay], values, axis=0))
