import pandas as pd
import pytest
from support.labs import in_memory

import nwb_explore as nx
from nwb_explore.errors import UnsuitableError
from nwb_explore.simulate.lab import Lab, metadata
from nwb_explore.simulate.sequence import simulate


def written_out(*trials):
    """A lab without times. A trial is its sequence and its movements, with errors in capitals."""
    movements = pd.DataFrame(
        [
            (i, move.lower(), int(move.islower()))
            for i, (_, made) in enumerate(trials)
            for move in made
        ],
        columns=["trial", "movement", "correct"],
    )
    recipe = {
        "task": "sequence",
        **metadata("sequence", 0),
        "trials": {"file": "trials.csv", "columns": {"sequence": "sequence"}},
        "movements": {"file": "movements.csv", "columns": {name: name for name in movements}},
    }
    table = pd.DataFrame({"trial": range(len(trials)), "sequence": [name for name, _ in trials]})
    return Lab(recipe, {"trials.csv": table, "movements.csv": movements}, table)


def test_errors_and_perseveration_equal_a_count_by_hand(opened):
    lab = written_out(
        ("A", "Rlu"), ("A", "lu"),
        ("B", "LLrUd"), ("B", "r"), ("B", "Lrd"), ("B", "rd"), ("B", "rUd"), ("B", "rd"),
        ("A", "Rlu"), ("A", "lu"), ("A", "lu"), ("A", "lD"),
        ("B", "Lrd"),
    )  # fmt: skip
    result = nx.analyses.sequence_behavior(opened(lab))
    # The first block follows no change, the last is never solved, and an abort is not an error.
    assert result.tables["learning"]["error_trials"].tolist() == [1.5, 0.5]
    counts = result.tables["trials"]["n_correct_trials"]
    assert counts.tolist() == [0, 1, 0, 0, 0, 1, 1, 2, 0, 1, 2, 2, 0]
    assert (result.summary["perseveration"], result.summary["n_retries"]) == (1 / 8, 8)
    assert result.tables["steps"]["first_trial_perseveration"].tolist() == [1 / 4, 0]


def test_a_flawless_single_block_has_no_curves_and_cannot_be_decoded(opened):
    session = opened(written_out(("A", "lu"), ("A", "lu")))
    result = nx.analyses.sequence_behavior(session)
    assert list(result.tables) == ["trials"]
    assert "perseveration is unknown" in result.warnings[-1]
    with pytest.raises(UnsuitableError, match="no spikes"):
        nx.analyses.sequence_posterior(session)


def test_planted_perseveration_is_recovered():
    session = in_memory(simulate(n_trials=1500, n_units=0, perseveration=0.3))
    summary = nx.analyses.sequence_behavior(session).summary
    assert summary["perseveration"] == pytest.approx(0.3, abs=0.05)
