import shutil

import numpy as np
import pytest
from support.maze_files import opened

import nwb_explore as nx
from nwb_explore.errors import InputError
from nwb_explore.models import GPFA
from nwb_explore.simulate.maze import simulate


def test_the_stored_model_gives_the_stored_latents_from_square_root_counts(simulated):
    with nx.open_session(simulated("maze")) as session:
        result = nx.analyses.gpfa(session, n_latents=3)
        trials, spikes = session.trials, session.spike_times()
    assert ((result.tables["trials"]["n_bins"] > 0) == trials["success"]).all()
    names = ("loadings", "mean", "noise_variance", "timescales")
    model = GPFA.from_parameters(*(result.arrays[name] for name in names))
    for trial, bins in list(result.tables["latents"].groupby("trial"))[:20]:
        onset, movement = trials.loc[trial, ["maze_onset_time", "movement_onset_time"]]
        edges = np.arange(onset - 0.3, movement - 0.2 + 1e-7, 0.02)
        counts = np.transpose([np.diff(np.searchsorted(s, edges - 1e-7)) for s in spikes])
        np.testing.assert_allclose(bins["time"], edges[1:] - 0.01 - onset, atol=1e-9)
        for column, causal in (("latents", False), ("causal_latents", True)):
            expected = model.transform([np.sqrt(counts)], causal=causal)[0]
            np.testing.assert_allclose(np.stack(bins[column]), expected, atol=1e-8)


def test_silent_duplicated_and_cross_talking_units_are_named_and_left_out(tmp_path):
    lab = simulate(n_trials=120, n_units=12)
    lab.spikes[1] = np.array([0.01])
    lab.spikes[5] = lab.spikes[2]
    lab.spikes[7] = np.sort(np.r_[lab.spikes[4][::3] + 0.0003, lab.spikes[7][::8]])
    with opened(lab, tmp_path) as session:
        result = nx.analyses.gpfa(session, n_latents=2)
    reasons = result.exclusions.query("kind == 'unit'").set_index("row")["reason"]
    assert reasons[[1, 5]].tolist() == ["silent", "duplicate of unit 2"]
    assert reasons.drop([1, 5]).str.match("cross-talk.* unit 4").to_dict() == {7: True}
    assert "unit 7" in result.warnings[0]


def test_candidates_are_compared_and_a_short_fit_is_not_called_converged(simulated):
    with nx.open_session(simulated("maze")) as session:
        result = nx.analyses.gpfa(session, candidates=[3, 1], n_folds=2, max_iter=3)
    assert result.tables["dimensionality"]["n_latents"].tolist() == [1, 3]
    assert (result.summary["n_latents"], result.summary["converged"]) == (3, False)
    assert "did not converge" in result.warnings[0]


def test_learning_from_short_pieces_still_gives_latents_of_whole_trials(simulated):
    with nx.open_session(simulated("maze")) as session:
        whole, cut = (nx.analyses.gpfa(session, n_latents=2, max_bins=n) for n in (200, 20))
    assert cut.tables["latents"]["time"].equals(whole.tables["latents"]["time"])
    assert cut.summary["log_likelihood"] < whole.summary["log_likelihood"]
    assert "at most 20 bins" in cut.methods
    assert "pieces" not in whole.methods


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": (0.5, 0)}, "is empty"),
        ({"window": (0, 0.01)}, "no whole bin"),
        ({"window": (-300, 700), "bin_size": 0.02}, "more than 5000 bins"),
        ({"bin_size": 0}, "above 0"),
        ({"max_shared": 0}, "max_shared is 0"),
        ({"max_shared": 1.5}, "max_shared is 1.5"),
        ({"candidates": [2, 0]}, "candidates is"),
        ({"n_latents": 24}, "Lower n_latents"),
        ({"end": "go_time"}, "go_cue_time"),
    ],
)
def test_impossible_options_are_explained(simulated, options, words):
    with nx.open_session(simulated("maze")) as session, pytest.raises(InputError, match=words):
        nx.analyses.gpfa(session, **options)


def test_no_unobserved_time_of_a_published_file_is_used(data, tmp_path, cli):
    path = shutil.copyfile(next((data / "dandi-000128").glob("*.nwb")), tmp_path / "mc.nwb")
    options = ["--align", "move_onset_time", "--window", "-0.95", "0.65", "--n-latents", "2"]
    assert cli("analyze", "gpfa", path, *options).code == 0
    with nx.open_session(path) as session:
        result = session.results["gpfa"]
    # Each trial was observed from 250 ms before movement until 450 ms after it.
    times = result.tables["latents"]["time"].to_numpy().reshape(574, 35)
    np.testing.assert_allclose(times, np.tile(np.linspace(-0.24, 0.44, 35), (574, 1)), atol=1e-9)
    assert "not observed" in result.warnings[0]
