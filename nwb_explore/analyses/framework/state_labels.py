"""Which trials explored, by any result or trial column."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, listing
from nwb_explore.models._types import Bools

from . import filters
from .selection import Selection

_NO_STATE = ("", "missed", "excluded")
_TRUTH = {"true": "explore", "false": "exploit"}


@dataclass(frozen=True)
class StateLabels:
    """For every trial, whether it has a state, and whether that is exploration."""

    source: str
    labeled: Bools
    explore: Bools
    warnings: tuple[str, ...] = ()


def named_states(source: str, column: pd.Series) -> StateLabels:
    """From a column of the words explore and exploit."""
    explore, exploit = (column.to_numpy() == word for word in ("explore", "exploit"))
    return StateLabels(source, explore | exploit, explore)


def hmm_named(session: Session, states: str) -> str | None:
    """The HMM result that ``states`` stands for, if it does."""
    if states in session.trials:
        return None
    name = "hmm" if states == "state" else states.removesuffix(".state")
    stored = session.store.in_source.labels() | session.results.labels()
    return name if (stored[name].analysis if name in stored else name) == "hmm" else None


def read_states(session: Session, chosen: Selection, states: str) -> StateLabels:
    """``states`` is a trial column, ``RESULT``, ``RESULT.COLUMN``, or a condition on a column."""
    if states not in session.trials and (name := filters.column_of(states)):
        (met,) = filters.evaluate([states], chosen.column, session.arms).values()
        labeled = _has_a_value(chosen.column(name))
        return StateLabels(states, labeled, met & labeled)

    is_result = states not in session.trials and chosen.names_a_result(states)
    column = chosen.column(f"{states}.state" if is_result else states)
    if column.dtype == object and not all(isinstance(value, str) for value in column):
        raise InputError(f'"{states}" holds several values on each trial, and a state is one.')
    labeled = _has_a_value(column)
    values = column[labeled].unique()
    if column.dtype.kind in "biuf" and set(values) <= {0, 1}:
        guess = f'1 in "{states}" was taken for exploration. If 0 is, give "{states}=0".'
        warnings = () if column.dtype.kind == "b" else (guess,)
        return StateLabels(states, labeled, (column == 1).to_numpy(), warnings)
    if column.dtype.kind not in "biuf":
        labels = named_states(states, column.str.strip().str.lower().replace(_TRUTH))
        if np.array_equal(labels.labeled, labeled):
            return labels
    raise InputError(
        f'"{states}" holds {listing(values)}, so it is not clear which trials explored. Say which, '
        f'as in --states "{column.name}={values[0]}"; all its other values then count as '
        "exploitation, unless --where leaves them out."
    )


def _has_a_value(column: pd.Series) -> Bools:
    return ~(column.isna() | column.isin(_NO_STATE)).to_numpy()
