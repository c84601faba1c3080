"""What state-decoding finds in simulated units."""

from nwb_explore import analyses


def test_exploration_holds_less_information_at_equal_trial_counts(planted):
    summary = analyses.state_decoding(planted, n_samples=5, n_permutations=99).summary
    assert summary["chance"] < summary["accuracy_explore"] < summary["accuracy_exploit"]
    assert summary["p_value"] <= 0.05
