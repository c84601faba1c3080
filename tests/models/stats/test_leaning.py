import numpy as np

from nwb_explore.models.stats.leaning import NEARBY, fitting_null, fitting_orders
from nwb_explore.models.stats.nulls import run_lengths

RISING = (np.random.default_rng(0).random(600) < np.linspace(0.1, 0.9, 600)).astype(int)


def test_only_labels_that_lean_get_the_nearby_null():
    assert fitting_null(RISING, "runs") == NEARBY
    assert fitting_null(RISING, "shuffle") == "shuffle"
    steady = np.random.default_rng(1).integers(2, size=(20, 200))
    assert sum(fitting_null(labels, "runs") == NEARBY for labels in steady) <= 9
    assert fitting_null(np.repeat([0, 1, 0, 1], 25), "runs") == "shift"


def test_nearby_runs_keep_the_runs_and_the_lean_but_not_the_trials():
    orders = fitting_orders(RISING, 20, np.random.default_rng(0), NEARBY)
    assert (np.sort(orders, axis=1) == np.arange(600)).all()
    values, lengths = run_lengths(RISING)
    for labels in RISING[orders]:
        assert sorted(zip(*run_lengths(labels), strict=True)) == sorted(
            zip(values, lengths, strict=True)
        )
        assert abs(labels[:150].mean() - RISING[:150].mean()) < 0.03
        assert (labels != RISING).mean() > 0.15
