"""Phy and Kilosort folders, as they really come."""

from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.sorters import Tripwire, blank_nwbfile, converted, load, phy_folder

from nwb_explore.converters.spikes import SpikeSource, add_units, detect_format, load_probes
from nwb_explore.errors import InputError

GROUPS = "cluster_id\tgroup\n2\tgood\n5\t\n7\tnoise\n"


@pytest.mark.parametrize(
    ("folders", "n_units", "n_spikes"),
    [
        (["sorter-phy-partial-labels"], 62, 314),
        (["sorter-kilosort"], 8, 510_863),
        (["sorter-phy-partial-labels", "sorter-kilosort"], 70, 511_177),
    ],
)
def test_real_folders_keep_every_unit_and_spike(data, tmp_path, folders, n_units, n_spikes):
    probes = load_probes([SpikeSource(path=name) for name in folders], data)
    units, _ = converted(tmp_path / "a.nwb", *probes)
    assert len(units) == n_units
    assert units.index.is_unique
    assert units["spike_times"].map(len).sum() == n_spikes


def test_spike_times_agree_with_spikeinterface(data):
    from spikeinterface.extractors import read_kilosort

    theirs, ours = read_kilosort(data / "sorter-kilosort"), load(data / "sorter-kilosort")
    for unit, train in zip(ours.cluster_ids, ours.trains(), strict=True):
        np.testing.assert_array_equal(train, theirs.get_unit_spike_train(unit) / 40_000)


SPIKES = st.lists(
    st.tuples(st.integers(0, 2**40), st.sampled_from([-1, 0, 1, 2, 300, 70_000, 2**31 - 1])),
    min_size=1,
    max_size=40,
)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.lists(SPIKES, min_size=1, max_size=3), st.integers(5, 50), st.booleans())
def test_no_spike_is_ever_lost_or_given_to_another_unit(sortings, chunk, together):
    with TemporaryDirectory() as root, patch("nwb_explore.converters.spikes.phy.CHUNK", chunk):
        for number, spikes in enumerate(sortings):
            phy_folder(
                Path(root, str(number)), *zip(*spikes, strict=True), {"cluster_group.tsv": GROUPS}
            )
        probes = load_probes([SpikeSource(path=str(n)) for n in range(len(sortings))], Path(root))
    nwbfile = blank_nwbfile()
    for batch in [probes] if together else [[probe] for probe in probes]:
        add_units(nwbfile, batch)
    units = nwbfile.units.to_dataframe()
    found = [(u.probe, u.cluster_id, t) for u in units.itertuples() for t in u.spike_times]
    wanted = [(str(n), c, s / 1000) for n, spikes in enumerate(sortings) for s, c in spikes]
    assert found == sorted(wanted)
    assert units.index.is_unique


@pytest.mark.parametrize(
    "table",
    [
        GROUPS,
        GROUPS.replace("\n", "\r\r\n"),
        GROUPS.replace("\t", ","),
        GROUPS.replace("cluster_id", "id"),
        GROUPS.encode("utf-16"),
        GROUPS.encode("utf-8-sig"),
        " Cluster_ID\t Group \n\n7\t noise \n2\tgood\n2\tgood\n",
    ],
)
def test_labels_are_the_same_however_the_table_was_saved(tmp_path, table):
    probe = load(phy_folder(tmp_path, files={"cluster_group.tsv": table}))
    assert probe.cluster_ids.tolist() == [2, 5, 7]
    assert probe.properties["quality"].fillna("missing").tolist() == ["good", "missing", "noise"]


@pytest.mark.parametrize("table", ["", "cluster_id\tgroup\n"])
def test_a_table_without_rows_loses_no_unit(tmp_path, table):
    assert len(load(phy_folder(tmp_path, files={"cluster_group.tsv": table})).counts) == 3


def test_tables_are_joined_and_curation_outranks_the_summary(tmp_path):
    files = {
        "cluster_group.tsv": GROUPS,
        "cluster_info.tsv": "cluster_id\tgroup\tBrain_Area\n2\tmua\tCA1\n5\tmua\t\n9\tgood\tV1\n",
        "metrics.csv": "cluster_id,snr,name,a/b,peak_index\n7,2.5,x,1,3\n",
        "trials.csv": "id,choice\n2,left\n",
    }
    probe = load(phy_folder(tmp_path / "a", files=files), area="HPC")
    units, _ = converted(tmp_path / "a.nwb", probe)
    assert units.index.tolist() == [2, 5, 7]
    assert units["quality"].tolist() == ["good", "mua", "noise"]
    assert units["area"].tolist() == ["CA1", "HPC", "HPC"]
    np.testing.assert_array_equal(units["snr"], [np.nan, np.nan, 2.5])
    assert {"sorter_name", "a_b", "peak_index_"} <= set(units)
    assert "choice" not in units
    assert "disagrees" in probe.notes[0]
    assert "(9) gave no unit" in probe.notes[1]


def test_keep_says_what_it_removes(tmp_path):
    probe = load(
        phy_folder(tmp_path, files={"cluster_group.tsv": GROUPS}), keep=["Noise", "unsorted"]
    )
    assert [train.tolist() for train in probe.trains()] == [[0.04], [0.01, 0.03]]
    assert "removed 1 unit of 3 (1 good" in probe.notes[0]
    assert "2 spikes" in probe.notes[0]


def test_keep_falls_back_on_kilosorts_labels_and_never_removes_everything(data):
    assert len(load(data / "sorter-kilosort", keep="mua").counts) == 8
    with pytest.raises(InputError, match=r"would remove every unit.*8 mua"):
        load(data / "sorter-kilosort", keep=["good"])


def test_spikeinterfaces_own_filter_is_honored(tmp_path):
    folder = phy_folder(tmp_path, files={"cluster_group.tsv": GROUPS})
    assert load(folder, options={"exclude_cluster_groups": "noise"}).cluster_ids.tolist() == [2, 5]


@pytest.mark.parametrize(
    "params",
    [
        "dat_path = 'C:\\Users\\new\\x.bin'\r\nsample_rate = 2e3 # Hz\r\n",
        "sample_rate = np.float64(2000.0)",
        "# sample_rate = 5\nsample_rate=2_000",
        "sample_rate = 2000.".encode("utf-16"),
    ],
)
def test_the_sampling_frequency_is_found_in_any_params_file(tmp_path, params):
    assert load(phy_folder(tmp_path, files={"params.py": params})).sampling_frequency == 2000


def test_params_is_never_run(tmp_path):
    code = f"import os\nos.mkdir({str(tmp_path / 'ran')!r})\nsample_rate = 1000"
    assert load(phy_folder(tmp_path, files={"params.py": code})).sampling_frequency == 1000
    assert not (tmp_path / "ran").exists()


def test_arrays_are_never_unpickled(tmp_path):
    pickled = np.array([Tripwire(tmp_path / "ran")] * 5)
    with pytest.raises(InputError, match="pickled"):
        load(phy_folder(tmp_path, files={"spike_clusters.npy": pickled}))
    assert not (tmp_path / "ran").exists()


def test_without_params_the_recipe_gives_the_frequency(tmp_path):
    folder = phy_folder(tmp_path, files={"params.py": None})
    with pytest.raises(InputError, match=r"no params\.py.*options: \{sampling_frequency"):
        load(folder)
    assert load(folder, options={"sampling_frequency": 10}).spike_times.max() == 5


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"params.py": "sample_rate = 0"}, "positive number"),
        ({"params.py": "sample_rate = 30 * 1000"}, "never run"),
        ({"spike_clusters.npy": np.arange(4)}, "holds 5 spikes but"),
        ({"spike_clusters.npy": None}, "spike_templates.npy"),
        ({"spike_clusters.npy": np.full(5, 0.5)}, "not whole"),
        ({"spike_times.npy": np.full(5, 0.5)}, "time_unit: s"),
        ({"spike_times.npy": np.full(5, np.nan)}, "NaN"),
        ({"spike_times.npy": np.zeros((5, 2))}, "one column"),
        ({"spike_times.npy": b"\x93NUMPY\x01\x00v\x00{'descr'"}, "cut short"),
        ({"spike_times.npy": np.empty(0), "spike_clusters.npy": np.empty(0)}, "no spikes"),
        ({"cluster_group.tsv": GROUPS + "2\tmua\n"}, "cluster 2 more than once"),
        ({"cluster_group.tsv": GROUPS + "x\tmua\n"}, r"1 row \(5\) without a whole number"),
        ({"cluster_group.tsv": "unit\tgroup\n2\tgood\n"}, "needs a column"),
    ],
)
def test_a_broken_folder_is_refused_by_name(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        load(phy_folder(tmp_path, files=files))


def test_every_entrys_fault_is_reported_at_once(tmp_path):
    phy_folder(tmp_path / "day" / "kilosort4")
    paths = ["absent", "day", "day/kilosort4", "day/kilosort4/params.py"]
    with pytest.raises(InputError) as raised:
        load_probes([SpikeSource(path=path) for path in paths], tmp_path)
    missing, parent, twice = raised.value.faults
    assert "no such folder" in missing
    assert "inside it are: kilosort4" in parent
    assert "listed twice" in twice


def test_kilosort_1_columns_and_wrapped_times(tmp_path):
    samples = np.array([[-2], [5], [3]]).astype(np.uint64)
    files = {
        "spike_clusters.npy": None,
        "spike_templates.npy": np.array([[1], [4], [4]], np.uint32),
    }
    phy_folder(tmp_path / "sorter_output", samples, files=files)
    assert detect_format(tmp_path) == "phy"
    probe = load(tmp_path, format="Kilosort 2.5")
    assert probe.spike_times.tolist() == [-0.002, 0.003, 0.005]
    assert "1 spike from before time zero" in probe.notes[0]


def test_seconds_are_taken_when_the_recipe_says_so(tmp_path):
    folder = phy_folder(tmp_path, [0.5, 0.25], [1, 1])
    assert load(folder, options={"time_unit": "s"}).spike_times.tolist() == [0.25, 0.5]


def test_a_merged_cluster_sits_on_the_unwhitened_peak_of_its_main_template(tmp_path):
    templates = np.zeros((2, 4, 3), np.float32)
    templates[0, 1], templates[1, 1] = [5, 0, 0], [0, 2, 1]
    files = {
        "spike_templates.npy": np.array([1, 0, 1, 0, 0]),
        "templates.npy": templates,
        "whitening_mat_inv.npy": np.diag([1.0, 1, 3]),
        "channel_positions.npy": np.array([[0.0, 0], [0, 20], [0, 40]]),
        "channel_map.npy": np.array([4, 5, 8]),
    }
    probes = [load(phy_folder(tmp_path / n, clusters=[9, 9, 9, 3, 3], files=files)) for n in "ab"]
    units, electrodes = converted(tmp_path / "a.nwb", *probes)
    main = electrodes.iloc[[rows[0] for rows in units["electrodes"]]]
    assert main["channel"].tolist() == [4, 8, 4, 8]
    assert main["rel_y"].tolist() == [0, 40, 0, 40]
    assert main["group_name"].tolist() == units["probe"].tolist() == ["a", "a", "b", "b"]


def test_folders_of_one_name_get_distinct_probe_names(tmp_path):
    sources = [SpikeSource(path=str(phy_folder(tmp_path / side / "phy"))) for side in "ab"]
    assert [probe.name for probe in load_probes(sources, tmp_path)] == ["phy", "phy_2"]


def test_an_absurd_number_of_clusters_is_refused(tmp_path):
    with pytest.raises(InputError, match="limit is 200,000"):
        load(phy_folder(tmp_path, np.arange(250_000), np.arange(250_000)))
