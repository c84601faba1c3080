"""SpikeInterface's objects, its saved folders and its readers."""

import json
import pickle
import shutil

import numpy as np
import pytest
import spikeinterface.core as si
from support.sorters import Tripwire, blank_nwbfile, converted, load, phy_folder, written

from nwb_explore.converters.spikes import add_sorting, detect_format
from nwb_explore.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:::spikeinterface", "ignore:::zarr")

TRAINS = {"a": np.array([10, 500]), "silent": np.array([], int), "c": np.array([20])}


def sorting_of(*segments):
    return si.NumpySorting.from_unit_dict(list(segments), 1000.0)


def times(units):
    return [train.tolist() for train in units["spike_times"]]


@pytest.fixture(scope="module")
def analyzer(tmp_path_factory):
    import spikeinterface.metrics  # noqa: F401 (registers the extension)

    recording, sorting = si.generate_ground_truth_recording([1.0], 10_000.0, 6, 3, seed=0)
    recording.set_property("brain_area", ["CA1"] * 3 + ["DG"] * 3)
    analyzer = si.create_sorting_analyzer(sorting, recording, sparsity_kwargs={"radius_um": 25})
    analyzer.compute(["random_spikes", "templates"])
    analyzer.compute("quality_metrics", metric_names=["num_spikes"])
    root = tmp_path_factory.mktemp("analyzer")
    analyzer.save_as(format="binary_folder", folder=root / "folder")
    analyzer.save_as(format="zarr", folder=root / "saved.zarr")
    return analyzer, root


@pytest.mark.parametrize("form", ["object", "folder", "saved.zarr"])
def test_an_analyzer_brings_its_metrics_templates_and_geometry(analyzer, tmp_path, form):
    analyzer, root = analyzer
    nwbfile = blank_nwbfile()
    add_sorting(nwbfile, analyzer if form == "object" else root / form)
    units, electrodes = written(nwbfile, tmp_path / "a.nwb")
    templates = analyzer.get_extension("templates").get_data()
    np.testing.assert_array_equal(electrodes[["rel_x", "rel_y"]], analyzer.get_channel_locations())
    for row, unit in enumerate(units.itertuples()):
        train = analyzer.sorting.get_unit_spike_train(analyzer.unit_ids[row]) / 10_000
        np.testing.assert_array_equal(unit.spike_times, train)
        assert unit.num_spikes == len(train)
        assert sorted(unit.electrodes) == np.flatnonzero(analyzer.sparsity.mask[row]).tolist()
        assert unit.electrodes[0] == np.ptp(templates[row], axis=0).argmax()
        assert unit.area == ("CA1" if unit.electrodes[0] < 3 else "DG")
        stored = unit.waveform_mean[:, : len(unit.electrodes)]
        np.testing.assert_allclose(stored * 1e6, templates[row][:, unit.electrodes], rtol=1e-5)
    assert (nwbfile.units.waveform_rate, nwbfile.units.resolution) == (10_000, 1e-4)


def test_nothing_in_a_saved_analyzer_is_unpickled_or_imported(analyzer, tmp_path):
    folder = shutil.copytree(analyzer[1] / "folder", tmp_path / "copy")
    tripwire = Tripwire(tmp_path / "ran")
    np.save(folder / "sorting/properties/note.npy", np.array([tripwire] * 3))
    for name in ("recording.pickle", "extensions/templates/more.pkl"):
        (folder / name).write_bytes(pickle.dumps(tripwire))
    call = {"class": "os.mkdir", "module": "os", "kwargs": {"path": str(tripwire.path)}}
    (folder / "sorting/si_folder.json").write_text(json.dumps(call))
    probe = load(folder)
    assert len(probe.counts) == 3
    assert '"note" is left out' in probe.notes[0]
    assert not tripwire.path.exists()


def test_a_zarr_array_with_a_pickle_codec_is_not_decoded(analyzer, tmp_path):
    folder = shutil.copytree(analyzer[1] / "saved.zarr", tmp_path / "copy.zarr")
    array = folder / "sorting/properties/note"
    array.mkdir()
    (array / ".zarray").write_text(json.dumps({"dtype": "|O", "filters": [{"id": "pickle"}]}))
    assert "pickled" in load(folder).notes[0]


@pytest.mark.parametrize("lost", ["sorting/spikes.npy", "recording_info/recording_attributes.json"])
def test_an_incomplete_analyzer_is_refused(analyzer, tmp_path, lost):
    folder = shutil.copytree(analyzer[1] / "folder", tmp_path / "copy")
    (folder / lost).unlink()
    with pytest.raises(InputError, match=lost.split("/")[1]):
        load(folder)


@pytest.mark.parametrize("form", ["numpy_folder", "zarr", "npz", "npz_folder"])
def test_segments_need_start_times_and_are_laid_on_one_clock(tmp_path, form):
    sorting, path = sorting_of(TRAINS, TRAINS), tmp_path / f"saved.{form}"
    if form == "npz_folder":
        path.mkdir()
        si.NpzSortingExtractor.write_sorting(sorting, path / "sorting_cached.npz")
    elif form == "npz":
        si.NpzSortingExtractor.write_sorting(sorting, path)
    else:
        sorting.save(folder=path, format=form)
    with pytest.raises(InputError, match=r"2 segments.*segment_start_times"):
        load(path)
    with pytest.raises(InputError, match="cannot overlap"):
        load(path, segment_start_times=[0, 0.2])
    units, _ = converted(tmp_path / "a.nwb", load(path, segment_start_times=[100, 1]))
    assert units["cluster_id"].tolist() == list(TRAINS)
    assert times(units) == [[1.01, 1.5, 100.01, 100.5], [], [1.02, 100.02]]
    assert units["obs_intervals"][0].tolist() == [[1, 1.5], [100, 100.5]]


def test_a_sortings_own_start_times_are_used():
    sorting = sorting_of(TRAINS, TRAINS)
    recording = si.NumpyRecording([np.zeros((1000, 1))] * 2, 1000.0, t_starts=[5.0, 50.0])
    sorting.register_recording(recording)
    nwbfile = blank_nwbfile()
    add_sorting(nwbfile, sorting)
    assert nwbfile.units["spike_times"][2].tolist() == [5.02, 50.02]
    assert nwbfile.units["obs_intervals"][2].tolist() == [[5, 6], [50, 51]]


def test_sortings_are_added_after_a_scripts_own_units(analyzer, tmp_path):
    nwbfile = blank_nwbfile()
    nwbfile.add_unit_column("depth", "In micrometers.")
    nwbfile.add_unit(id=2, spike_times=[0.5, 3.0], depth=120)
    labeled = sorting_of(TRAINS)
    labeled.set_property("quality", ["good", "mua", "good"])
    labeled.set_property("stable", [True, False, False])
    add_sorting(nwbfile, labeled, name="left", keep=["good"], area="M1")
    add_sorting(nwbfile, analyzer[0])
    add_sorting(nwbfile, phy_folder(tmp_path / "phy"))
    with pytest.raises(InputError, match="already taken"):
        add_sorting(nwbfile, labeled, name="left")
    units, _ = written(nwbfile, tmp_path / "a.nwb")
    assert units.index.tolist() == list(range(2, 11))
    assert units["probe"].tolist() == ["", "left", "left"] + ["probe"] * 3 + ["probe_2"] * 3
    assert units["cluster_id"].tolist() == ["", "a", "c", "0", "1", "2", "2", "5", "7"]
    assert times(units)[:3] == [[0.5, 3.0], [0.01, 0.5], [0.02]]
    assert units["obs_intervals"][2].tolist() == [[0, 3]]
    np.testing.assert_array_equal(units["depth"][:2], [120, np.nan])
    np.testing.assert_array_equal(units["stable"][:4], [np.nan, 1, 0, np.nan])
    assert np.isnan(units["waveform_mean"][2]).all()


def test_an_extractor_is_found_by_its_file_and_asks_for_its_options(tmp_path):
    from spikeinterface.extractors.mdaextractors import MdaSortingExtractor

    path = tmp_path / "firings.mda"
    MdaSortingExtractor.write_sorting(sorting_of({1: TRAINS["a"], 4: TRAINS["c"]}), path)
    assert detect_format(path) == "mda"
    with pytest.raises(InputError, match="needs sampling_frequency"):
        load(path)
    with pytest.raises(InputError, match='Did you mean "sampling_frequency"'):
        load(path, options={"sample_frequency": 100})
    probe = load(path, format="read_mda_sorting", options={"sampling_frequency": 100})
    assert [train.tolist() for train in probe.trains()] == [[0.1, 5.0], [0.2]]


def test_wave_clus_keeps_its_unsorted_spikes(tmp_path):
    from scipy.io import savemat

    path = tmp_path / "times_ch1.mat"
    classes = np.array([[0.0, 10], [1, 20], [1, 30]])
    savemat(path, {"cluster_class": classes, "par": {"sr": 1000.0}})
    assert sorted(load(path).spike_times) == [0.01, 0.02, 0.03]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("tridesclous", "unpickles"),
        ("kilosrt", 'Did you mean "kilosort"'),
        ("npz", "reader failed"),
    ],
)
def test_a_format_that_cannot_be_read_is_explained(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, format=name)
