"""What autocorrelation finds in simulated units."""

from nwb_explore import analyses


def test_exploration_breaks_the_autocorrelation(planted):
    for null in ("runs", "bootstrap"):
        result = analyses.autocorrelation(planted, null=null, n_permutations=99, n_bootstraps=99)
        assert result.summary["state_effect"] < 0 and result.summary["p_value"] <= 0.02
        assert result.summary["state_effect_given_history_p_value"] <= 0.05
    near = result.tables["lags"].query("lag == 5").set_index("separated")
    assert near["ci_high"][True] < near["ci_low"][False]
