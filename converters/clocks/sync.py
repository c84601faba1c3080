"""A recipe's ``sync`` section."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from nwb_explore.tasks.layouts.documents import Section, Text
from nwb_explore.tasks.layouts.layout import UNITS_PER_SECOND, TimeUnit

from ..tables import TableFile


class PulseFile(TableFile):
    """One system's pulse times: a ``.npy`` array, or a column of a table."""

    column: Text | None = None
    time_unit: TimeUnit | None = None
    sampling_frequency: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None

    @model_validator(mode="after")
    def _has_one_unit(self) -> Self:
        if self.time_unit and self.sampling_frequency:
            raise ValueError("give time_unit, or sampling_frequency for sample numbers, not both.")
        return self

    @property
    def units_per_second(self) -> float | None:
        """How many of the file's units make a second, if the recipe says."""
        return UNITS_PER_SECOND[self.time_unit] if self.time_unit else self.sampling_frequency


def _bare_path(given: object) -> object:
    return given if isinstance(given, dict | PulseFile) else {"file": given}


class Sync(Section):
    """The same pulses, as the behavior computer and the recording system each timed them.

    Unless they say otherwise or the spikes show otherwise, the behavior's are in the trials' unit
    and the others in seconds.
    """

    behavior: Annotated[PulseFile, BeforeValidator(_bare_path)]
    ephys: Annotated[PulseFile, BeforeValidator(_bare_path)]
    first_pulses_match: bool = False
