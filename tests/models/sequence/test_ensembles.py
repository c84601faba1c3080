import numpy as np
import pytest

from nwb_explore.models.sequence.ensembles import Ensemble, kinematic_design

BLOCKS = np.repeat(np.arange(20), 6)
STEPS = np.tile([0, 1, 2], 40)
PROGRESS = np.tile(np.linspace(0, 1, 6), 20)


def test_screening_sees_only_training_rows():
    rates = np.random.default_rng(3).normal(size=(120, 2))
    train = BLOCKS < 10
    rates[:, 0] += 3 * STEPS * train
    rates[:, 1] += 3 * STEPS * ~train
    fitted = Ensemble(rates, STEPS, np.empty((120, 0)), screen_alpha=0.001).fit(train)
    assert fitted.units.tolist() == [0]


def test_kinematic_slopes_are_recovered_for_each_movement_and_only_for_affected_units():
    rng = np.random.default_rng(4)
    speed = rng.normal(size=(120, 1))
    rates = STEPS[:, None] + rng.normal(0, 0.1, (120, 2))
    rates[:, 0] += speed[:, 0] * (STEPS - 1)
    fitted = Ensemble(rates, STEPS, kinematic_design(STEPS, speed)).fit(BLOCKS >= 0)
    assert fitted.slopes == pytest.approx(np.array([[-1, 0], [0, 0], [1, 0]]), abs=0.06)
    assert not fitted.slopes[:, 1].any()
