from itertools import product

import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import CategoricalHMM

from nwb_explore import InputError
from nwb_explore.models import ExploreExploitHMM


def random_transitions(rng, n_arms):
    stay = rng.uniform(0.1, 0.95, n_arms)
    matrix = np.diag(np.r_[0, stay])
    matrix[0], matrix[1:, 0] = rng.dirichlet(np.ones(n_arms + 1)), 1 - stay
    return matrix


def emissions(n_arms):
    return np.vstack([np.full(n_arms, 1 / n_arms), np.eye(n_arms)])


@pytest.mark.parametrize("seed", range(24))
def test_likelihood_posteriors_and_path_equal_an_enumeration_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    n_arms, n = 2 + seed % 3, rng.integers(1, 7)
    matrix, choices = random_transitions(rng, n_arms), rng.integers(n_arms, size=n)
    choices[1:] = np.where(rng.random(n - 1) < 0.5, choices[:-1], choices[1:])
    paths = np.array([(0, *rest) for rest in product(range(n_arms + 1), repeat=n - 1)])
    joint = matrix[paths[:, :-1], paths[:, 1:]].prod(axis=1) * emissions(n_arms)[
        paths, choices
    ].prod(axis=1)
    model = ExploreExploitHMM.from_transitions(matrix)
    assert model.score(choices) == pytest.approx(np.log(joint.sum()), abs=1e-12)
    posterior = np.einsum("p,pts->ts", joint / joint.sum(), np.eye(n_arms + 1)[paths])
    np.testing.assert_allclose(model.predict_proba(choices), posterior, atol=1e-12)
    best = paths[np.isclose(joint, joint.max(), rtol=1e-12, atol=0)]
    assert model.predict(choices).tolist() in best.tolist()


def test_an_untied_fit_agrees_with_hmmlearn():
    truth = ExploreExploitHMM.from_transitions(
        [[0.7, 0.15, 0.1, 0.05], [0.1, 0.9, 0, 0], [0.05, 0, 0.95, 0], [0.2, 0, 0, 0.8]]
    )
    choices, _ = truth.simulate(5000, random_state=0)
    ours = ExploreExploitHMM(3, tied=False, random_state=0).fit(choices)
    peer = CategoricalHMM(
        4, params="t", init_params="", tol=1e-10, n_iter=5000, implementation="scaling"
    )
    peer.startprob_, peer.emissionprob_, peer.transmat_ = (
        np.eye(4)[0],
        emissions(3),
        truth.transition_matrix_,
    )
    peer.fit(choices[:, None])
    assert ours.converged_
    assert ours.log_likelihood_ == pytest.approx(peer.score(choices[:, None]), abs=1e-6)
    np.testing.assert_allclose(ours.transition_matrix_, peer.transmat_, atol=1e-4)
    np.testing.assert_allclose(
        ours.predict_proba(choices), peer.predict_proba(choices[:, None]), atol=1e-4
    )
    np.testing.assert_array_equal(ours.predict(choices), peer.predict(choices[:, None]))
    np.testing.assert_allclose(ours.transition_matrix_, truth.transition_matrix_, atol=0.05)


def test_misses_are_left_out_of_the_chain():
    choices = np.array([0, 0, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1])
    gapped = np.insert(choices, [0, 4, 12], -1)
    model = ExploreExploitHMM(2, random_state=0).fit(gapped)
    assert (
        model.log_likelihood_ == ExploreExploitHMM(2, random_state=0).fit(choices).log_likelihood_
    )
    np.testing.assert_array_equal(
        model.predict(gapped), np.insert(model.predict(choices), [0, 4, 12], -1)
    )
    assert np.isnan(model.predict_proba(gapped)[0]).all()


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize("choices", [[1] * 3000, [0, 1] * 1500, [0, 0, 0, 1, 1, 1], [0, 1]])
def test_degenerate_choices_give_finite_numbers(choices, tied):
    model = ExploreExploitHMM(3, tied=tied, random_state=0).fit(choices)
    assert np.isfinite([model.log_likelihood_, model.score([2, 2, 0, 1])]).all()
    np.testing.assert_allclose(model.predict_proba(choices).sum(axis=1), 1)


def test_a_start_that_a_check_beats_is_not_converged():
    choices = np.random.default_rng(10).integers(3, size=30)
    thorough = ExploreExploitHMM(tied=False).fit(choices)
    lone = ExploreExploitHMM(tied=False, n_starts=1, random_state=1).fit(choices)
    assert lone.log_likelihood_ < thorough.log_likelihood_ - 0.1
    assert (lone.converged_, thorough.converged_) == (False, True)
    assert lone.start_spread_ > 0.1


def test_running_out_of_steps_is_reported():
    assert (
        not ExploreExploitHMM(2, max_iter=2, random_state=0)
        .fit([0, 0, 0, 1, 0, 1, 1, 1, 1])
        .converged_
    )


@pytest.mark.parametrize("choices", [[0, 2], [0, -2], [0.5, 1], [np.nan, 1], ["a", "b"], [0], []])
def test_bad_choices_are_refused(choices):
    with pytest.raises(InputError):
        ExploreExploitHMM(2).fit(choices)


def test_the_pooled_fit_of_zid_matches_the_reference(data):
    rows = pd.read_csv(data / "zid-2arm" / "trials.csv").query(
        "practice == 0 and subject not in [17, 35, 39, 83]"
    )
    people = [person["choice"].to_numpy() for _, person in rows.groupby("subject")]
    model = ExploreExploitHMM(2, n_starts=2, random_state=0).fit(people)
    assert model.log_likelihood_ == pytest.approx(-33244.814, abs=0.01)
    assert (model.p_stay_explore_, model.p_stay_exploit_[0]) == pytest.approx(
        (0.9044, 0.9385), abs=1e-4
    )
