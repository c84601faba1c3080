"""The tests of ``decode``, ``encoding`` and ``population-decode``; PCA and MDS have none.

Recordings have 300 trials and 16 units, or a real day's 10 to 27, and hold spike counts in one bin
in place of spikes. Nulls have 19 draws, or 39 for ``encoding``, which corrects for two regressors.
There are 4 pseudo-populations, with 3 folds where there are conditions.
"""

from functools import partial
from typing import Any

from support import label_worlds as labels
from support.counted import WINDOW, run

from nwb_explore import analyses

from ..harness import Claim, World

_LABEL = {"label": "label", "window": WINDOW, "n_permutations": 19}
_POPULATION = _LABEL | {"bin_size": None, "n_resamples": 4}
_ENCODING = {"window": WINDOW, "bin_size": 0.5, "n_permutations": 39, "n_bootstraps": 100}


def decode(session: Any) -> dict[str, Any]:
    result = run(analyses.decode, session, split_by="other", **_LABEL)
    return result.summary | {"groups.p_value": result.tables["groups"]["p_value"].iloc[0]}


def encoding(session: Any) -> dict[str, Any]:
    result = run(analyses.encoding, session, regressors=["label", "level"], **_ENCODING)
    by_bin = result.tables["reliability"].iloc[1]
    tests = result.tables["pairs"].filter(like="p_value").iloc[0].to_dict()
    return result.summary | tests | {"bootstrap_p_value": by_bin["bootstrap_p_value"]}


def encoding_beside(session: Any) -> dict[str, Any]:
    result = run(analyses.encoding, session, regressors=["label", "other"], **_ENCODING)
    return {"codes.p_value": result.tables["codes"]["p_value"].iloc[0]}


def population(session: Any) -> dict[str, Any]:
    return run(analyses.population_decode, session, **_POPULATION).summary


def balanced(session: Any) -> dict[str, Any]:
    return run(analyses.population_decode, session, balance="other", **_POPULATION).summary


def conditions(session: Any) -> dict[str, Any]:
    options = _POPULATION | {"condition": "context", "n_folds": 3}
    return run(analyses.population_decode, session, **options).summary


def world(name: str, kind: Any = labels.independent, **terms: float) -> World:
    return World(name, partial(labels.label_day, labels=kind, **terms))


NO_CODE = world("no code")
RUNS = world("drift and long runs", labels.runs, drift=0.4)
LEANING = world("drift and a wandering preference", labels.leaning, drift=0.4)
BLOCKS = world("drift and 10 to 20 equal blocks", labels.equal_blocks, drift=0.4)
FEW_BLOCKS = world("drift and 4 to 8 equal blocks", labels.few_blocks, drift=0.4)
SWAPPED = World("real spikes with another day's labels", labels.swapped_day)
CORRELATED = world("a code for a correlated column", other=0.3)
CODE = world("a code for the label", labels.leaning, label=0.2, drift=0.1)
SHIFTED = world("one code, shifted by the condition", label=0.2, context=0.6)
SPECIFIC = world("unrelated codes in each condition", specific=0.4)
SHARED_NOISE = world("shared noise", shared=0.3)
TWO_CODES = world("unrelated codes and shared noise", label=0.3, level=0.15, shared=0.3)
ONE_CODE = world("one code for both and shared noise", both=0.3, shared=0.3)

DRIFTS = [RUNS, LEANING, BLOCKS, SWAPPED]
WARNED = "A warning names each of these when it applies"

coded = partial(Claim, absent=NO_CODE, rivals=DRIFTS, planted=CODE)
compared = partial(Claim, "encoding", probe=encoding)
across = partial(Claim, "population-decode", probe=conditions)

CLAIMS = [
    coded("decode", "p_value", decode, main=True),
    coded("decode", "p_value", decode, rivals=[FEW_BLOCKS, CORRELATED], caveat=WARNED),
    coded("decode --split-by", "groups.p_value", decode, rivals=[CORRELATED, *DRIFTS]),
    coded("encoding", "best_p_value", encoding, main=True),
    coded(
        "encoding",
        "best_p_value",
        encoding,
        rivals=[FEW_BLOCKS, CORRELATED],
        caveat="A warning names a correlated column that is no regressor",
    ),
    coded("encoding, with both columns", "codes.p_value", encoding_beside, rivals=[CORRELATED]),
    compared(
        "bootstrap_p_value",
        absent=NO_CODE,
        rivals=[SHARED_NOISE, RUNS, SWAPPED],
        planted=TWO_CODES,
        caveat="Its glossary says to use `p_value`",
    ),
    compared("alignment_p_value", absent=TWO_CODES, rivals=[SHARED_NOISE, RUNS], planted=ONE_CODE),
    compared("shortfall_p_value", absent=ONE_CODE, rivals=[SHARED_NOISE, RUNS], planted=TWO_CODES),
    compared("difference_p_value", absent=TWO_CODES, rivals=[SHARED_NOISE, RUNS], planted=CODE),
    coded("population-decode", "p_value", population, main=True),
    coded(
        "population-decode", "p_value", population, rivals=[FEW_BLOCKS, CORRELATED], caveat=WARNED
    ),
    coded("population-decode --balance", "p_value", balanced, rivals=[CORRELATED]),
    across("within_p_value", absent=NO_CODE, rivals=[LEANING], planted=CODE),
    across("across_p_value", absent=NO_CODE, rivals=[SPECIFIC, LEANING], planted=CODE),
    across(
        "across_label_p_value",
        absent=NO_CODE,
        rivals=[SPECIFIC, LEANING],
        planted=CODE,
        caveat="Its glossary says to use `across_p_value`",
    ),
    across(
        "difference_p_value",
        absent=CODE,
        rivals=[SHIFTED, LEANING],
        planted=SPECIFIC,
        caveat="A warning says to try `--center-conditions`",
    ),
]
