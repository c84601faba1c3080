import numpy as np

import nwb_explore as nx
from nwb_explore.models.stats import circular


def test_tuning_finds_the_template_and_its_preferred_colors(shared):
    session, lab = shared
    result = nx.analyses.template_tuning(session, n_permutations=39)
    assert result.summary["estimated_template_p_value"] <= 0.05
    assert result.summary["estimated_template_given_history_p_value"] < 0.001
    assert result.summary["chosen_color_fraction"] == 0
    assert result.tables["models"]["null_p95"].equals(result.tables["models"]["null_high"])
    tuned = result.tables["units"].query("model == 'estimated_template'")
    planted = lab.units["true_preferred_color"][tuned["unit"]].to_numpy()
    assert len(tuned) > 18
    assert np.median(circular.circular_distance(tuned["preferred_color"], planted)) < 0.2


def test_drift_passes_for_tuning_only_under_the_shuffle(drifting):
    shifted = nx.analyses.template_tuning(drifting, n_permutations=39)
    shuffled = nx.analyses.template_tuning(
        drifting, n_permutations=39, null="shuffle", split="random"
    )
    assert shifted.tables["models"]["p_value"].min() > 0.05
    assert shuffled.tables["models"]["p_value"].min() <= 0.05
    assert shifted.summary["estimated_template_given_history_p_value"] > 0.05
    assert any("Shuffling" in warning for warning in shuffled.warnings)


def test_a_memory_of_colors_passes_for_tuning_until_history_is_given(remembering):
    result = nx.analyses.template_tuning(remembering, n_permutations=19)
    assert result.summary["expected_value_p_value"] <= 0.05
    for model in ("estimated_template", "expected_value"):
        assert result.summary[f"{model}_given_history_p_value"] > 0.05
    assert any("expected value" in w and "does not hold" in w for w in result.warnings)
