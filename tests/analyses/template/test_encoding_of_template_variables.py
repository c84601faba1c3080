import numpy as np
import pytest
from matplotlib.figure import Figure

import nwb_explore as nx
from nwb_explore.errors import InputError

QUICK = {"n_permutations": 39, "n_bootstraps": 200}


@pytest.mark.parametrize("flag", ["circular", "regressors"])
def test_a_results_angle_enters_as_its_cosine_and_sine(shared, flag):
    session, lab = shared
    template = "template-model.estimated_template"
    result = nx.analyses.encoding(
        session,
        **{flag: [template]},
        categorical=["template-model.chosen_location"],
        align="stimulus_time",
        window=(-0.6, 0),
        bin_size=0.6,
        **QUICK,
    )
    weights = dict(zip(result.arrays["weight_codes"], result.arrays["weights"][:, 0], strict=True))
    assert len(weights) == 5
    preferred = np.arctan2(weights[f"sin({template})"], weights[f"cos({template})"])
    assert np.cos(preferred - lab.units["true_preferred_color"]).mean() > 0.9
    assert template in result.summary["best_code"]
    ax = Figure().subplots()
    nx.plots.plot_code_reliability(result, ax)
    assert len(set(ax.get_legend_handles_labels()[1]) - {"chance"}) == 5


def test_an_angle_may_name_categories_and_conditions_are_named_by_arm(drifting):
    result = nx.analyses.encoding(
        drifting, categorical=["true_template"], split="random", n_permutations=0
    )
    assert result.summary["best_code"].startswith("true_template=")
    result = nx.analyses.encoding(drifting, split_by="choice", n_permutations=0)
    assert result.tables["codes"]["code"].tolist()[1:] == [f"reward | choice={k}" for k in "123"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"regressors": ["max_reward"]}, "No code for max_reward"),
        ({"regressors": ["stimulus_colors"]}, "several values"),
        ({"circular": ["reward"]}, "in radians"),
        ({"categorical": ["start_time"]}, "categories may have 12"),
        ({"split_by": "reward"}, "cannot both"),
        ({"n_splits": 0}, "at least 1"),
    ],
)
def test_unusable_regressors_are_refused(drifting, settings, message):
    with pytest.raises(InputError, match=message):
        nx.analyses.encoding(drifting, **settings)
