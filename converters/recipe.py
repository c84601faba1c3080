"""The recipe: one YAML file that says what a lab's files are and what they mean."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field, FiniteFloat

from nwb_explore.errors import InputError
from nwb_explore.tasks.layouts.documents import Text, Texts, listed, read_document, validate
from nwb_explore.tasks.layouts.layout import (
    EventsLayout,
    Layout,
    TimeUnit,
    TrialsLayout,
    with_event_sections,
)
from nwb_explore.tasks.text_files import decode

from .clocks import Sync
from .metadata import SessionInfo
from .spikes import SpikeSource
from .tables import TableFile


class TrialsFile(TrialsLayout, TableFile):
    """The ``trials`` section."""

    split_by: Texts = Field(default_factory=list)
    order_by: Texts = Field(default_factory=list)

    def codes_held(self) -> list[str]:
        return [
            *self.arms,
            *self.missed,
            *(code for group in self.where.values() for code in group),
        ]


class EventsFile(EventsLayout, TableFile):
    """The section of a second table, such as ``movements``."""


class SeriesFile(TableFile):
    """One entry under ``series``: a continuous signal."""

    name: Text
    columns: Texts = Field(default_factory=list)
    time: Text | None = None
    time_unit: TimeUnit | None = None
    rate: FiniteFloat | None = Field(default=None, gt=0)
    start_time: FiniteFloat | None = None
    unit: Text = "unknown"
    description: Text | None = None


def _file_alone(given: object) -> object:
    return {"file": given} if isinstance(given, str | os.PathLike) else given


class _Recipe(Layout):
    session: SessionInfo = Field(default={}, validate_default=True)
    trials: Annotated[TrialsFile | None, BeforeValidator(_file_alone)] = None  # type: ignore[assignment]
    series: Annotated[list[SeriesFile], BeforeValidator(listed)] = Field(default_factory=list)
    spikes: Annotated[list[SpikeSource], BeforeValidator(listed)] = Field(default_factory=list)
    sync: Sync | None = None

    def contradictions(self) -> list[str]:
        """What is wrong with the sections, whatever the files hold."""
        if self.trials is None:
            if self.task != "generic" or self.events:
                return [f"trials: a {self.task} task needs them. For spikes alone, use generic."]
            if not self.spikes and not self.series:
                return ["trials: there is nothing to convert. Add trials, spikes or both."]
            if self.sync and not self.series:
                return ["sync: it moves the trials' times, and there are no trials. Remove it."]
            return []
        return super().contradictions() + [
            f'{key}.table: that is for layouts. In a recipe use "sheet" or "variable".'
            for key, section in {"trials": self.trials, **self.events}.items()
            if "table" in section.model_fields_set
        ]


if TYPE_CHECKING:
    Recipe = _Recipe
else:
    Recipe = with_event_sections(_Recipe, EventsFile)


@dataclass(frozen=True)
class LoadedRecipe:
    """A recipe with its name for messages, its text, and the folder that its paths start from."""

    recipe: Recipe
    origin: str
    text: str
    base: Path

    def path(self, given: str) -> Path:
        """Where one of its files is. A path typed on Windows is found elsewhere too."""
        path = self.base / os.path.expanduser(given)  # noqa: PTH111 (Path's raises on ~nobody)
        other = self.base / given.replace("\\", "/")
        return other if os.path.exists(other) and not os.path.exists(path) else path  # noqa: PTH110


def unconfirmed(text: str) -> list[str]:
    """The lines of a draft that are still marked as guesses, each with its rivals if it has any."""
    marked = re.findall(r"(?m)^ *([^\s#].*?) +# CHECK\b(?:: (or .*\?))?", text)
    return [f"{line} ({rivals})" if rivals else line for line, rivals in marked]


def load_recipe(source: str | os.PathLike[str] | Mapping[str, Any]) -> LoadedRecipe:
    """Read and check a recipe. A dictionary's paths start from the working folder."""
    if isinstance(source, Mapping):
        origin, document, base = "recipe", source, Path()
    else:
        origin, document, base = str(source), read_document(Path(source)), Path(source).parent
    recipe = validate(Recipe, document, origin)
    if faults := recipe.contradictions():
        raise InputError(*(f"{origin}, {fault}" for fault in faults))
    if isinstance(source, Mapping):
        text = json.dumps(recipe.model_dump(exclude_defaults=True), indent=2, default=str)
    else:
        text = decode(Path(source).read_bytes(), origin)[0]
    return LoadedRecipe(recipe, origin, text, base)
