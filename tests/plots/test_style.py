"""The style as a plug-in uses it. Each analysis's figures are drawn by the contract test."""

import matplotlib.pyplot as plt
import pytest

import nwb_explore as nx


@nx.plots.figure(size=(3, 2))
def plot_arms(result, ax):
    """Choices of each arm."""
    if not result.summary:
        raise nx.plots.NothingToPlot("There are no choices.")
    ax.bar(list(result.summary), list(result.summary.values()))


def test_a_labs_text_is_drawn_as_text():
    figure = plot_arms(nx.Result({"$1 or $2": 3, "\x1b[31m": 5}))
    figure.draw_without_rendering()
    labels = figure.axes[0].get_xticklabels()
    plt.close(figure)
    assert [label.get_text() for label in labels] == ["$1 or $2", r"\x1b[31m"]
    assert not labels[0].get_parse_math()


def test_a_figure_with_nothing_to_show_is_not_left_open():
    before = plt.get_fignums()
    with pytest.raises(nx.plots.NothingToPlot):
        plot_arms(nx.Result())
    assert plt.get_fignums() == before
