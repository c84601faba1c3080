import numpy as np
import pytest

from nwb_explore.models.sequence.history import Nuisance, memories, trend_given

BLOCKS = np.repeat(np.arange(12), 10)
PROGRESS = np.tile(np.linspace(0, 1, 10), 12)


def test_memories_look_only_back_and_span_any_fast_decay():
    events = np.eye(200)[:, :1]
    remembered = memories(events)
    assert not remembered[0].any()
    for decay in (0.3, 0.6, 0.8, 0.85):
        trace = np.r_[0, decay ** np.arange(199)]
        left = trace - remembered @ np.linalg.lstsq(remembered, trace)[0]
        assert left @ left < 0.002 * (trace @ trace)


def test_the_trend_of_one_unit_and_its_error_equal_least_squares_refitted_without_each_block():
    rng = np.random.default_rng(0)
    covariate = PROGRESS + rng.normal(size=120)
    signs = np.where(BLOCKS % 3, 1.0, -1.0)
    rates = (2 * signs * PROGRESS + covariate + rng.normal(size=120))[:, None]
    nuisance = Nuisance.of(rates, BLOCKS, covariate[:, None])
    found = trend_given(rates, signs[:, None], PROGRESS, BLOCKS, nuisance)

    design = np.c_[signs * PROGRESS, covariate, covariate**2, np.eye(12)[BLOCKS]]
    fits = np.array(
        [np.linalg.lstsq(design[b != BLOCKS], rates[b != BLOCKS, 0])[0][0] for b in range(13)]
    )
    assert found.value == pytest.approx(fits[12])
    jackknife = np.sqrt(11 * np.mean((fits[:12] - fits[12]) ** 2))
    assert found.standard_error == pytest.approx(jackknife, rel=0.1)
