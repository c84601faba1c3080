import numpy as np
import pytest
from sklearn.model_selection import LeaveOneGroupOut

from nwb_explore.models import fold_splits
from nwb_explore.models.stats.folds import alternate_splits, block_splits, split_cells

BLOCKS = np.repeat(np.arange(20), 6)
PROGRESS = np.tile(np.linspace(0, 1, 6), 20)


def test_folds_are_held_out_as_scikit_learn_holds_out_groups():
    groups = np.random.default_rng(0).choice([3, 7, 11], 40)
    peer = LeaveOneGroupOut().split(groups, groups=groups)
    for ours, theirs in zip(fold_splits(groups), peer, strict=True):
        assert [np.flatnonzero(mask).tolist() for mask in ours] == [list(rows) for rows in theirs]


def test_no_movement_is_scored_by_a_decoder_that_saw_its_block_or_the_one_before():
    error_free = PROGRESS > 0.5
    splits = block_splits(BLOCKS, error_free, 7)
    assert (np.sum([test for _, test in splits], axis=0) == 1).all()
    for train, test in splits:
        assert error_free[train].all()
        assert not np.isin(BLOCKS[train], np.r_[BLOCKS[test], BLOCKS[test] - 1]).any()


def test_the_papers_splits_keep_trials_whole():
    trials = np.arange(120) // 3
    splits = alternate_splits(trials, trials % 4 > 0)
    assert (np.sum([test for _, test in splits], axis=0) == 1).all()
    assert not any(np.isin(trials[train], trials[test]).any() for train, test in splits)


@pytest.mark.parametrize("n_trials", [5, 12, 40])
def test_splits_are_balanced_and_no_trial_is_on_both_sides(n_trials):
    rng = np.random.default_rng(0)
    cells = rng.permutation(np.repeat([0, 1, 2], [12, 31, 50]))
    for train, test in split_cells(cells, 3, n_trials, 5, rng):
        assert not np.isin(train, test).any()
        for cell in range(3):
            assert (cells[train[cell]] == cell).all()
            assert (cells[test[cell]] == cell).all()
            assert not ((train[cell] > test[cell].min()) & (train[cell] < test[cell].max())).any()
        if n_trials <= 12:
            assert len(np.unique(np.c_[train, test])) == train.size + test.size
