"""One entry under a recipe's ``spikes``."""

import os
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, FiniteFloat, model_validator

from nwb_explore.tasks.layouts.documents import Section, Text, Texts


def _as_list(given: object) -> object:
    return [given] if isinstance(given, str | int | float) else given


class SpikeSource(Section):
    """Where one probe's sorted spikes are, and which of them to take.

    The options are those of ``add_sorting``. ``format`` is detected if it is left out, and
    ``options`` go to that format's reader.
    """

    path: Annotated[Text, Field(min_length=1)]
    format: Text | None = None
    name: Text | None = None
    area: Text | None = None
    keep: Texts | None = None
    segment_start_times: Annotated[list[FiniteFloat], BeforeValidator(_as_list)] | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _accept_a_bare_path(cls, entry: object) -> object:
        return {"path": entry} if isinstance(entry, str | os.PathLike) else entry
