"""Checks an analysis's parameters, and gives them the one form that is stored and replayed."""

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, get_origin, get_type_hints

import numpy as np
from pydantic import TypeAdapter, ValidationError

from nwb_explore.errors import InputError, options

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

    def complete(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter, defaults too, as its declared type."""
        faults = [
            f'{self._name} has no parameter "{name}". {options(name, self.declared)}'
            for name in given.keys() - self.declared.keys()
        ]
        values = {}
        for name, parameter in self.declared.items():
            value = given.get(name, parameter.default)
            if value is parameter.empty:
                faults.append(f"{self._name} needs --{name.replace('_', '-')}.")
                continue
            if isinstance(value, str) and _takes_texts(parameter.annotation):
                value = [value]
            try:
                values[name] = self._adapters[name].validate_python(plain(value))
            except ValidationError as error:
                faults.append(f"{self._name}: {name} is {value!r}. {error.errors()[0]['msg']}.")
                continue
            if (
                (name == "seed" or name.startswith("n_"))
                and isinstance(values[name], int)
                and values[name] < 0
            ):
                faults.append(f"{self._name}: {name} is {value}, and cannot be negative.")
        if faults:
            raise InputError(*faults)
        return values


def _takes_texts(annotation: Any) -> bool:
    return get_origin(annotation) in (Sequence, list)


def plain(value: Any) -> Any:
    """A value as JSON gives it back."""
    return json.loads(json.dumps(value, default=_listed))


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
