"""Recipes and layouts as YAML: read without its surprises, and checked with faults in plain words.

Every scalar is read as the text that was typed, and the models say which are numbers. So ``no``,
``007``, ``1.10`` and ``12:30`` stay what they look like.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from nwb_explore.errors import InputError, options
from nwb_explore.tasks.cells import spell
from nwb_explore.tasks.text_files import check_file, decode

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000
MAX_DEPTH = 20

M = TypeVar("M", bound=BaseModel)
_NULL = ("", "~", "null", "Null", "NULL")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def _text(value: object) -> object:
    # Unquoted, the placeholder {participant} is a YAML mapping with one key and no value.
    if isinstance(value, Mapping) and list(value.values()) == [None]:
        return f"{{{next(iter(value))}}}"
    return value if isinstance(value, list | tuple | Mapping) else spell(value)


def listed(value: object) -> object:
    """One value as a list of one, and any sequence as a list."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _spelled(spellings: Mapping[str, str]) -> Callable[[object], object]:
    return lambda value: spellings.get(str(value).strip().casefold(), value)


def one_of(**spellings: str) -> BeforeValidator:
    """Accept a keyword's name in any case, and the other spellings that its value lists."""
    table = {word: name for name, words in spellings.items() for word in (name, *words.split())}
    return BeforeValidator(_spelled({word.casefold(): name for word, name in table.items()}))


Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[list[Text], BeforeValidator(listed)]


class Section(BaseModel):
    """Part of a recipe or layout. Unknown keys are refused; a key without a value is left out."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _drop_blanks(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        return {key: value for key, value in given.items() if value is not None}


def read_document(path: Path) -> dict[str, Any]:
    """Read a YAML file of keys and values. Nothing in it is evaluated."""
    check_file(path, MAX_BYTES)
    text, guess = decode(path.read_bytes(), str(path))
    if guess not in (None, "cp1252"):
        raise InputError(f"{path} is in an unknown encoding. Save it again as UTF-8.")
    try:
        _check_size(text, path)
        nodes = list(yaml.compose_all(text, Loader=_LOADER))
    except yaml.YAMLError as error:
        raise InputError(_syntax_fault(path, text, error)) from error
    nodes = [node for node in nodes if node.value]
    if len(nodes) != 1 or not isinstance(nodes[0], yaml.MappingNode):
        raise InputError(
            f'{path} must hold one YAML document of keys and values, such as "task: bandit".'
        )
    builder = _Builder(path)
    document = builder.build(nodes[0], 0, typed=False)
    if builder.faults:
        raise InputError(*dict.fromkeys(builder.faults))
    return document


def _check_size(text: str, path: Path) -> None:
    """Refuse deep nesting from the flat stream of events, before anything recurses on it."""
    depth = 0
    for event in yaml.parse(text, Loader=_LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise InputError(f"{path} is nested more than {MAX_DEPTH} deep; no recipe needs that.")


def _syntax_fault(path: Path, text: str, error: yaml.YAMLError) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{path} is not valid YAML: {str(error).splitlines()[0]}."
    line = [*text.split("\n"), ""][min(mark.line, text.count("\n") + 1)]
    advice = "Check the indentation, and put quotes around text that holds : # { or [."
    if "\t" in line:
        advice = "Use spaces, not tabs."
    elif "\\" in line:
        advice = "Write paths with / in place of \\."
    problem = getattr(error, "problem", "")
    return (
        f"{path}, line {mark.line + 1} ({line.strip()[:80]}): not valid YAML, {problem}. {advice}"
    )


class _Builder:
    """Turns YAML's nodes into plain values, counting them so that aliases cannot multiply."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.faults: list[str] = []
        self.n_values = 0

    def build(self, node: yaml.Node, depth: int, *, typed: bool) -> Any:
        self.n_values += 1
        if self.n_values > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(
                f"{self.path} expands to more than {MAX_VALUES:,} values, or contains itself. "
                "Write the values out without aliases."
            )
        if "python/" in node.tag or node.tag.startswith("!"):
            self._fault(node, f'the tag "{node.tag}" is not allowed. Write a plain value')
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1, typed=typed) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1, typed=typed)
        if getattr(node, "style", None):
            return node.value
        if re.fullmatch(r"[“”„‘’].*[“”‘’]", node.value):  # noqa: RUF001
            self._fault(node, f"{node.value} is in curly quotes. Type straight ones")
        return None if node.value in _NULL else _literal(node.value) if typed else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int, *, typed: bool) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                self._fault(key, "a key must be plain text. Put quotes around it")
                continue
            name = key.value.strip()
            # A reader's options go to another library, which expects numbers as numbers.
            built = self.build(value, depth, typed=typed or name == "options")
            parents = built if isinstance(built, list) else [built]
            if name == "<<" and all(isinstance(parent, dict) for parent in parents):
                for parent in parents:
                    merged = parent | merged
            elif name in own:
                self._fault(key, f'"{name}" is given twice. Keep one')
            else:
                own[name] = built
        return merged | own

    def _fault(self, node: yaml.Node, problem: str) -> None:
        self.faults.append(f"{self.path}, line {node.start_mark.line + 1}: {problem}.")


def _literal(text: str) -> object:
    if text.casefold() in ("true", "false"):
        return text.casefold() == "true"
    if re.fullmatch(r"[+-]?(0|[1-9][0-9_]{0,18})(?<!_)", text):
        return int(text.replace("_", ""))
    if re.fullmatch(r"[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?", text):
        return float(text)
    return text


def validate(model: type[M], document: Mapping[str, Any], origin: str) -> M:
    """Build a model from a document, or raise every fault in it."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        faults = [_word(model, detail) for detail in error.errors()]
        raise InputError(*dict.fromkeys(f"{origin}{fault}" for fault in faults)) from None


def _word(model: type[BaseModel], detail: ErrorDetails) -> str:
    place, kind = detail["loc"], detail["type"]
    found = repr(detail["input"])[:80]
    if kind == "extra_forbidden":
        key, place = str(place[-1]), place[:-1]
        problem = f'"{key}" is not a key here. {options(key, _keys_at(model, place))}'
    elif kind == "missing":
        problem = "this is missing. Add it."
    elif kind == "value_error":
        problem = str(detail["ctx"]["error"])
    elif kind in ("model_type", "dict_type"):
        problem = f"found {found}, where keys and values belong. Write them as {{key: value}}."
    elif kind == "string_type":
        problem = f"found {found}, where one value belongs. If it is text, put quotes around it."
    else:
        problem = f"found {found}. {detail['msg'].replace('Input', 'It', 1)}."
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    return f", {path[1:]}: {problem}" if path else f": {problem}"


def _keys_at(model: type[BaseModel], place: tuple[int | str, ...]) -> list[str]:
    for part in place:
        if part in model.model_fields:
            model = next(_models_in(model.model_fields[str(part)].annotation), model)
    return list(model.model_fields)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
