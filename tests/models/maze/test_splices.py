import numpy as np
import pytest

from nwb_explore.models import bin_spikes
from nwb_explore.models.maze.choice_trace import decode_traces
from nwb_explore.models.maze.splices import draw_splices, held_out_thresholds, splice_folds

LABELS = (np.arange(36) % 3 == 0).astype(int)


def test_a_splice_counts_one_trials_spikes_before_the_cut_and_anothers_after():
    rng = np.random.default_rng(0)
    lengths, folds = rng.integers(6, 10, 36), splice_folds(LABELS)
    spikes, starts = np.sort(rng.uniform(0, 360, 4000)), 10.0 * np.arange(36)
    whole = bin_spikes([spikes], starts, (0, 10), 1.0)
    splices = draw_splices(LABELS, folds, lengths, 2, 30, rng)
    heads, tails = splices.heads, splices.tails
    assert ((folds[heads] == folds[tails]) & (heads != tails)).all()
    assert ((LABELS[heads] != LABELS[tails]) == splices.reverses).all()
    parts = (
        bin_spikes([spikes], starts[own] + splices.bins, (0, 1), 0.1) for own in (heads, tails)
    )
    joined = splices.join([own[:n] for own, n in zip(whole, lengths, strict=True)], *parts)
    for counts, head, tail, cut in zip(joined, heads, tails, splices.places, strict=True):
        early, late = spikes - starts[head], spikes - starts[tail]
        expected = np.histogram(np.r_[early[early < cut], late[late >= cut]], range(11))[0]
        np.testing.assert_array_equal(counts[:, 0], expected[: lengths[tail]])


def test_a_threshold_owes_nothing_to_its_own_fold_and_gives_its_false_alarms():
    scores, folds = np.random.default_rng(0).normal(size=4000), np.arange(4000) % 4
    every = np.ones(4000, bool)
    thresholds = held_out_thresholds(scores, every, folds, 4, 0.03)
    assert (scores > thresholds[folds]).mean() == pytest.approx(0.03, abs=0.003)
    assert held_out_thresholds(scores + (folds == 0), every, folds, 4, 0.03)[0] == thresholds[0]
    assert np.isinf(held_out_thresholds(scores[:20], every[:20], folds[:20], 4, 0.03)).all()


def test_a_group_is_judged_by_the_classifier_of_the_other_groups():
    latents = list(np.random.default_rng(0).normal(size=(36, 5, 2)) + LABELS[:, None, None])
    groups, training = np.arange(36) % 4, np.arange(36) < 32
    settings = {"first_bin": 1, "pooled_bin": 3}
    grouped = decode_traces(latents, LABELS, training, groups=groups, **settings)
    alone = decode_traces(latents, LABELS, training & (groups != 1), groups=groups, **settings)
    plane = alone.planes[0]
    for trial in (1, 33):
        expected = latents[trial] @ plane[:-1] + plane[-1]
        np.testing.assert_allclose(grouped.distances[trial], expected, atol=1e-6)
