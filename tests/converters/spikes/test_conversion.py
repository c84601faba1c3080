"""Sorters and clocks, through the command line."""

import json

import numpy as np
import pandas as pd
import pynwb
import yaml
from support.sorters import phy_folder

METADATA = {
    "session": {"id": "1", "description": "A test.", "start_time": "2024-03-01T09:00:00+00:00"},
    "subject": {"id": "m", "species": "Mus musculus", "sex": "U", "age": "P90D"},
}


def convert(cli, folder, **recipe):
    (folder / "session.yaml").write_text(yaml.safe_dump(METADATA | recipe))
    return cli("convert", folder / "session.yaml", "-o", folder / "a.nwb")


def test_two_real_probes_without_trials_make_a_file_that_dandi_accepts(cli, data, tmp_path):
    spikes = [str(data / "sorter-phy-partial-labels"), {"path": str(data / "sorter-kilosort")}]
    assert convert(cli, tmp_path, task="generic", spikes=spikes).code == 0
    shown = json.loads(cli("show", tmp_path / "a.nwb", "--json").out)
    assert (shown["n_units"], shown["n_spikes"]) == (70, 314 + 510_863)
    assert cli("validate", tmp_path / "a.nwb").code == 0


def test_trials_in_milliseconds_on_a_drifting_clock_land_on_the_spikes(cli, tmp_path):
    starts = 9000 + np.cumsum(np.random.default_rng(0).uniform(4, 8, 200))
    on_ephys = (starts - 8990) * (1 + 50e-6)
    table = pd.DataFrame({"t0": starts * 1000, "t1": starts * 1000 + 3000, "side": [0, 1] * 100})
    table.to_csv(tmp_path / "trials.csv", index=False)
    seen = np.sort(np.append(np.delete(on_ephys[:150], 40), 333.0))
    np.save(tmp_path / "pulses.npy", np.round(seen * 30_000) / 30_000)
    phy_folder(tmp_path / "phy", np.arange(1300) * 997, np.zeros(1300, int))
    columns = {"start_time": "t0", "stop_time": "t1", "choice": "side"}
    trials = {"file": "trials.csv", "time_unit": "ms", "columns": columns, "arms": [0, 1]}
    recipe = {"task": "bandit", "trials": trials, "spikes": ["phy"]}

    refused = convert(cli, tmp_path, **recipe)
    assert refused.code == 2
    assert "barely overlap" in refused.err

    sync = {"behavior": {"file": "trials.csv", "column": "t0"}, "ephys": "pulses.npy"}
    assert "drift 50.0 ppm" in convert(cli, tmp_path, **recipe, sync=sync).err
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as io:
        np.testing.assert_allclose(io.read().trials["start_time"][:], on_ephys, rtol=0, atol=1e-4)
    assert cli("validate", tmp_path / "a.nwb").code == 0
