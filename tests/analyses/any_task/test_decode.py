import pytest

import nwb_explore as nx
from nwb_explore.errors import InputError


def test_decoder_and_classifier_are_two_flags_for_one_parameter(bandit, cli):
    for name in ("decoder", "classifier"):
        options = (f"--{name}", "svm", "--n-permutations", 0, "--name", name)
        assert cli("analyze", "decode", bandit, *options).code == 0
    with nx.open_session(bandit) as session:
        new, old = session.results["decoder"], session.results["classifier"]
    assert new.parameters == old.parameters
    assert new.parameters["classifier"] == "svm"
    assert "decoder" not in new.parameters
    assert "support vector machine" in new.methods


def test_the_two_flags_may_not_disagree(bandit, cli):
    outcome = cli("analyze", "decode", bandit, "--decoder", "svm", "--classifier", "logistic")
    assert outcome.code == 2
    assert "decoder and classifier are the same" in outcome.err


@pytest.mark.parametrize(
    ("options", "used"),
    [
        ({}, "logistic"),
        ({"decoder": "gaussian"}, "gaussian"),
        ({"decoder": "gaussian", "classifier": "gaussian"}, "gaussian"),
    ],
)
def test_python_takes_either_name(sided, options, used):
    result = nx.analyses.decode(sided(0), label="side", window=(0, 1), n_permutations=0, **options)
    assert result.parameters["classifier"] == used


def test_the_nulls_percentiles_are_also_stored_under_their_own_names(sided):
    result = nx.analyses.decode(
        sided(0), label="side", window=(0, 1), split_by="side", n_permutations=9
    )
    for name in ("accuracy", "groups"):
        table = result.tables[name]
        assert table["null_p2_5"].tolist() == table["null_low"].tolist()
        assert table["null_p97_5"].tolist() == table["null_high"].tolist()
        assert "97.5th" in result.glossary[f"{name}.null_p97_5"]


@pytest.mark.parametrize(
    ("name", "value"),
    [("penalty", 0), ("penalty", float("nan")), ("window", (1, 0)), ("step", 0), ("n_folds", 1)],
)
def test_a_value_out_of_range_is_named(sided, name, value):
    with pytest.raises(InputError, match=f"{name} is"):
        nx.analyses.decode(sided(0), label="side", **{name: value})
