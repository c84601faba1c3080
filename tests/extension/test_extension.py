import pynwb
from support.files import foreign_nwbfile, write

import nwb_explore as nx
from nwb_explore.extension import DecoderOutputs, SequenceMovements, SequenceTrials
from nwb_explore.extension.output import blank_nwbfile
from nwb_explore.spec import NAMESPACE_FILE
from nwb_explore.spec.generate import generate


def test_the_yaml_is_what_its_script_generates(tmp_path):
    generate(tmp_path)
    generated = {file.name: file.read_text() for file in tmp_path.iterdir()}
    assert generated == {
        file.name: file.read_text() for file in NAMESPACE_FILE.parent.glob("*.yaml")
    }


def test_tables_built_row_by_row_validate_and_open(tmp_path):
    nwbfile = blank_nwbfile()
    nwbfile.trials = SequenceTrials()
    nwbfile.add_trial(start_time=0.0, stop_time=1.0, sequence="ABC", block=0)
    movements = SequenceMovements(name="movements", trials=nwbfile.trials)
    nwbfile.create_processing_module("behavior", "behavior").add(movements)
    movements.add_row(trial=0, movement="A", correct=True, timestamp=0.5)
    path = write(nwbfile, tmp_path / "by-hand.nwb")
    assert pynwb.validate(path=path) == []
    with nx.open_session(path) as session:
        assert (session.task, session.table("movements")["movement"].tolist()) == (
            "sequence",
            ["A"],
        )


def test_a_result_table_follows_its_rows_to_the_trials():
    trials = foreign_nwbfile().trials
    outputs = DecoderOutputs(name="outputs", trials=trials)
    outputs.add_row(trial=3, label="L", prediction="R")
    assert outputs["trial"][0]["start_time"].item() == 6.0
