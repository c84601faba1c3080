"""The exported events, read by a whole-brain tool."""

import io

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm import threshold_stats_img
from nilearn.glm.first_level import FirstLevelModel
from scipy.stats import gamma
from support.bandit_sessions import lab_session

from nwb_explore import analyses
from nwb_explore.converters import convert
from nwb_explore.errors import InputError
from nwb_explore.simulate import gaussian_bandit


@pytest.mark.filterwarnings("ignore:.*(null duration|unexpected columns|Generation of a mask)")
def test_nilearn_finds_a_planted_region_from_the_exported_events(cli, tmp_path):
    lab, file = gaussian_bandit.simulate(seed=1), tmp_path / "person.nwb"
    convert(lab.write(tmp_path), file)
    bold = lab.tables["bold.csv"]
    run = bold.iloc[bold["time"].diff().argmax() :]
    flags = "--where", "block=2", "--first-scan", run["time"].iloc[0]
    assert cli("analyze", "bids-events", file, *flags).code == 0
    tsv = cli("show", file, "bids-events", "--table", "events", "--tsv").out
    assert tsv.startswith("onset\tduration\ttrial_type\tmodulation")

    volumes = 100 + np.random.default_rng(0).normal(0, 0.3, (8, 8, 8, len(run)))
    planted = np.zeros((8, 8, 8), dtype=bool)
    planted[1:4, 1:4, 1:4] = True
    onsets = lab.tables["trials.csv"]["key_press"][lab.truth["state"] == "explore"].to_numpy()
    lags = run[["time"]].to_numpy() - onsets
    volumes[planted] += 8 * (gamma.pdf(lags, 6) - gamma.pdf(lags, 16) / 6).sum(axis=1)  # 1.4% peaks
    mask = nib.Nifti1Image(np.ones((8, 8, 8), np.int8), np.eye(4))
    model = FirstLevelModel(t_r=3.24, hrf_model="spm", mask_img=mask, high_pass=1 / 128)
    model.fit(nib.Nifti1Image(volumes, np.eye(4)), events=pd.read_csv(io.StringIO(tsv), sep="\t"))
    found = threshold_stats_img(
        model.compute_contrast("explore"), mask, alpha=0.05, height_control="bonferroni"
    )[0]
    np.testing.assert_array_equal(found.get_fdata() != 0, planted)


@pytest.mark.parametrize(("option", "value"), [("first_scan", np.nan), ("duration", -1)])
def test_a_time_outside_its_range_is_named(lab, option, value):
    with pytest.raises(InputError, match=f"{option} is"):
        analyses.bids_events(lab_session(lab), **{option: value})
