import numpy as np
import pytest

from nwb_explore.models.maze.change_point import ChangePointDetector, change_points


def test_the_bayes_factor_equals_an_enumeration_of_every_path():
    log_ratios = np.random.default_rng(0).normal(size=(4, 6)) * 2
    log_ratios[1, 4:] = log_ratios[3, 1:] = np.nan
    found = change_points(log_ratios)
    for trial, row in enumerate(log_ratios[:3]):
        own = row[np.isfinite(row)]
        after = np.arange(len(own)) >= np.arange(1, len(own))[:, None]
        changing, steady = np.exp([~after @ own, after @ own]), np.exp([0, own.sum()])
        expected = np.log(changing.mean() / steady.mean())
        assert found.log_bayes_factors[trial] == pytest.approx(expected)
        assert found.final_labels[trial] == changing.sum(axis=1).argmax()
        below = np.r_[0, changing.sum(axis=0).cumsum()] / changing.sum()
        assert found.places[trial] == pytest.approx(
            np.interp(0.5, below, np.arange(len(own)) + 0.5)
        )
    assert np.isnan([found.log_bayes_factors[3], found.places[3]]).all()


def test_shared_noise_and_a_silent_unit_do_not_hide_a_change():
    rng = np.random.default_rng(0)
    sides = np.repeat(np.arange(80)[:, None] % 2, 30, axis=1)
    sides[60:, 12:] ^= 1
    roots = rng.normal(size=(80, 30, 6)) + 3 * rng.normal(size=(80, 1, 1))
    roots += sides[..., None] * [3, -3, 2, 0, 0, 0]
    roots[..., -1] = 0
    found = ChangePointDetector.fit(roots[:40], sides[:40, 0], 0.02).detect(roots[40:])
    assert found.log_bayes_factors[:20].max() < found.log_bayes_factors[20:].min()
    assert np.median(found.places[20:]) == pytest.approx(12, abs=0.5)
