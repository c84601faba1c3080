"""What state-decoding finds in simulated units."""

from nwb_explore import analyses


def test_exploration_holds_less_information_at_equal_trial_counts(planted):
    summary = analyses.state_decoding(planted, n_samples=5, n_permutations=99).summary
    assert summary["chance"] < summary["accuracy_explore"] < summary["accuracy_exploit"]
    assert summary["p_value"] <= 0.05
    assert summary["state_effect_given_history"] < 0
    assert summary["state_effect_given_history_p_value"] <= 0.05


def test_the_p_value_is_that_of_the_mean_difference_that_is_reported(small):
    result = analyses.state_decoding(small, n_samples=4, n_permutations=19)
    as_large = abs(result.arrays["null_effects"]) >= abs(result.summary["state_effect"])
    assert result.summary["p_value"] == (1 + as_large.sum()) / 20
