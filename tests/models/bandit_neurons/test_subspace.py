"""The choice subspace, against peer libraries and plain loops."""

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.class_weight import compute_sample_weight
from support.tuned_counts import tuned

from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models import ChoiceSubspace


@pytest.mark.parametrize("balanced", [True, False])
def test_axes_are_one_versus_rest_log_odds(rng, balanced):
    rates, choices = tuned(rng, 3)
    coordinates = ChoiceSubspace(balanced=balanced).fit(rates, choices).transform(rates)
    assert coordinates.shape == (150, 2)
    weights = compute_sample_weight("balanced" if balanced else None, choices)
    for arm in range(2):
        peer = make_pipeline(StandardScaler(), LogisticRegression(tol=1e-10))
        peer.fit(rates, choices == arm, logisticregression__sample_weight=weights)
        np.testing.assert_allclose(coordinates[:, arm], peer.decision_function(rates), atol=1e-3)


def test_unpenalized_axis_is_the_maximum_likelihood_fit(rng):
    rates, choices = tuned(rng, 2)
    model = clone(ChoiceSubspace(C=np.inf, balanced=False)).fit(rates, choices)
    peer = sm.Logit(choices == 0, sm.add_constant(rates)).fit(disp=False)
    np.testing.assert_allclose(np.r_[model.intercept_, model.coef_[0]], peer.params, atol=1e-3)
    np.testing.assert_allclose(model.predict_proba(rates)[:, 0], peer.predict(), atol=1e-4)


def test_scatter_is_the_ratio_of_mean_distances(rng):
    rates, choices = tuned(rng, 3)
    choices[[5, 149]] = -1
    model = ChoiceSubspace().fit(rates[:100], choices[:100])
    points, scatter = model.transform(rates), model.scatter(rates[100:], choices[100:])
    for trial in range(100, 149):
        distances = np.linalg.norm(points[:100] - points[trial], axis=1)
        same = choices[:100] == choices[trial]
        other = ~same & (choices[:100] >= 0)
        assert scatter[trial - 100] == pytest.approx(
            distances[same].mean() / distances[other].mean()
        )
    assert np.isnan(scatter[-1])


def test_silent_units_and_separable_choices_give_finite_axes():
    rates = np.c_[np.arange(20.0), np.zeros(20)]
    model = ChoiceSubspace(C=np.inf).fit(rates, np.arange(20) >= 10)
    assert np.isfinite(model.transform(rates)).all()
    assert model.coef_[0, 1] == 0
    assert model.predict(rates).tolist() == [0] * 10 + [1] * 10


def test_subspace_refuses_what_it_cannot_fit():
    with pytest.raises(InputError) as caught:
        ChoiceSubspace(2).fit([[1.0], [np.nan], [2.0]], [0, 1, 2])
    assert len(caught.value.faults) == 2
    with pytest.raises(UnsuitableError, match="2 arms"):
        ChoiceSubspace().fit([[1.0], [2.0]], [1, 1])
