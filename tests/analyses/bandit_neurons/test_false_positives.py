"""The neural analyses seldom find an effect where none is planted."""

import numpy as np
from support.state_neurons import SMALL
from support.state_sessions import NO_EFFECT, simulated_session

from nwb_explore import analyses


def test_drifting_rates_without_an_effect_seldom_pass_for_one():
    one_bin = {"bin_size": 0.5, "step": 0.5, "n_permutations": 39}
    p_values = []
    for seed in range(16):
        session = simulated_session(seed=seed, **SMALL, **NO_EFFECT, drift=0.5)
        results = (
            analyses.selectivity(session, **one_bin),
            analyses.subspace(session, **one_bin),
            analyses.autocorrelation(session, max_lag=10, n_permutations=39, n_bootstraps=2),
            analyses.state_decoding(session, n_samples=1, n_permutations=39),
        )
        p_values.append([result.summary["p_value"] for result in results])
    # At the nominal rate, more than 3 of 16 has a chance of 0.7%.
    assert ((np.array(p_values) <= 0.05).sum(axis=0) <= 3).all()
