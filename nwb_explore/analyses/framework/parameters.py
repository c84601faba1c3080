"""Checks an analysis's parameters, and gives them the one form that is stored and replayed."""

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, get_origin, get_type_hints

import numpy as np
from pydantic import TypeAdapter, ValidationError

from nwb_explore.errors import InputError, options

from .ranges import BOUNDS, SameAs

POOLED = "pooled"


class Parameters:
    """The keyword parameters of one function."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._name, self._function = name, function

    @cached_property
    def declared(self) -> dict[str, inspect.Parameter]:
        """Each parameter after the session, with its annotation evaluated."""
        hints = get_type_hints(self._function, include_extras=True)
        parameters = list(inspect.signature(self._function).parameters.values())[1:]
        return {
            p.name: p.replace(
                kind=p.KEYWORD_ONLY,
                annotation=hints.get(
                    p.name, Any if p.default in (None, p.empty) else type(p.default)
                ),
            )
            for p in parameters
        }

    @cached_property
    def _adapters(self) -> dict[str, TypeAdapter[Any]]:
        return {name: TypeAdapter(p.annotation) for name, p in self.declared.items()}

    @cached_property
    def aliases(self) -> dict[str, str]:
        """For each parameter that is only another name, the name that it is stored under."""
        return {
            name: mark.name
            for name, parameter in self.declared.items()
            for mark in getattr(parameter.annotation, "__metadata__", ())
            if isinstance(mark, SameAs)
        }

    def complete(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter, defaults too, as its declared type and within its declared range."""
        faults = [
            f'{self._name} has no parameter "{name}". {options(name, self.declared)}'
            for name in given.keys() - self.declared.keys()
        ]
        values = {}
        for name in self.declared:
            if name not in self.aliases:
                try:
                    values[name] = self._checked(name, self._given(name, given))
                except InputError as error:
                    faults += error.faults
        if faults:
            raise InputError(*faults)
        return values

    def _given(self, name: str, given: Mapping[str, Any]) -> Any:
        """A parameter's value under any of its names, or else its default."""
        for alias, stored_as in self.aliases.items():
            if stored_as == name and given.get(alias) is not None:
                if given.get(name, given[alias]) != given[alias]:
                    raise InputError(f"{self._name}: {alias} and {name} are the same. Give one.")
                return given[alias]
        return given.get(name, self.declared[name].default)

    def _checked(self, name: str, value: Any) -> Any:
        if value is inspect.Parameter.empty:
            raise InputError(f"{self._name} needs --{name.replace('_', '-')}.")
        if isinstance(value, str) and _takes_texts(self.declared[name].annotation):
            value = [value]
        try:
            checked = self._adapters[name].validate_python(plain(value))
        except ValidationError as error:
            raise InputError(f"{self._name}: {name} is {value!r}. {_rule(error)}.") from None
        is_count = name == "seed" or name.startswith("n_")
        if is_count and isinstance(checked, int) and checked < 0:
            raise InputError(f"{self._name}: {name} is {value}, and cannot be negative.")
        return checked


def _rule(error: ValidationError) -> str:
    """The first rule that a value broke, in words."""
    broken = error.errors()[0]
    for key, bound in broken.get("ctx", {}).items():
        if key in BOUNDS:
            return f"It must be {BOUNDS[key]} {bound:g}"
    return broken["msg"].removeprefix("Value error, ")


def bare(annotation: Any) -> Any:
    """A type without what is declared about its values, at any depth."""

    def holder() -> None: ...

    holder.__annotations__ = {"value": annotation}
    return get_type_hints(holder)["value"]


def _takes_texts(annotation: Any) -> bool:
    return get_origin(bare(annotation)) in (Sequence, list)


def plain(value: Any) -> Any:
    """A value as JSON gives it back."""
    return json.loads(json.dumps(value, default=_listed))


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
