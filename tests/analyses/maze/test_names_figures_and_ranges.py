import numpy as np
import pytest

import nwb_explore as nx
from nwb_explore.errors import InputError
from nwb_explore.plots.style import NothingToPlot


@pytest.mark.parametrize("name", ["maze_behavior", "gpfa", "choice_trace", "changes_of_mind"])
def test_every_name_is_explained_and_every_figure_labelled(planted, name):
    import matplotlib.pyplot as plt

    analysis = getattr(nx.analyses, name)
    result = planted[0].results[analysis.name]
    assert all(result.glossary.values())
    for plot in analysis.plots:
        if plot.__name__ in ("plot_dimensionality", "plot_area_agreement"):
            with pytest.raises(NothingToPlot):
                plot(result)
            continue
        ax = plot(result).axes[0]
        assert ax.get_xlabel()
        assert ax.get_ylabel()
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("maze_behavior", "min_correlation", 90.0),
        ("choice_trace", "pool_from", np.nan),
        ("choice_trace", "penalty", 0.0),
        ("changes_of_mind", "search_from", np.nan),
        ("changes_of_mind", "likelihood_ratio", 0.5),
        ("changes_of_mind", "confidence", 95.0),
    ],
)
def test_a_senseless_threshold_is_refused(planted, name, option, value):
    with pytest.raises(InputError, match=option):
        getattr(nx.analyses, name)(planted[0], **{option: value})
