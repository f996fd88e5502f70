"""Sections of a TOML file as checked objects, with errors that name their place."""

from collections.abc import Iterator
from typing import Annotated, Literal, TypeVar, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from ..errors import unknown
from . import limits
from .toml_file import Place, TomlFile

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, lt=1)]
Span = Annotated[float, Field(ge=0, le=1e9)]
# Of a signal or an element, whose names are all in lower case.
Lowered = Annotated[str, AfterValidator(str.lower)]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


K = TypeVar("K", bound=Keys)


def as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def sections(keys: type[Keys]) -> dict[str, type[Keys]]:
    """Those of its keys that hold a table, or a list of tables."""
    fields = keys.model_fields.items()
    return {name: inner for name, field in fields for inner in _keys_in(field.annotation)}


def _keys_in(annotation: object) -> Iterator[type[Keys]]:
    if get_origin(annotation):
        for argument in get_args(annotation):
            yield from _keys_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, Keys):
        yield annotation


def _section_at(keys: type[Keys], place: Place) -> type[Keys] | None:
    found: type[Keys] | None = keys
    for name in (each for each in place if isinstance(each, str)):
        found = sections(found).get(name) if found else None
    return found


def _choices_in(annotation: object) -> Iterator[str]:
    for argument in get_args(annotation):
        is_choice = get_origin(annotation) is Literal and isinstance(argument, str)
        yield from [argument] if is_choice else _choices_in(argument)


def _spelt(file: TomlFile, keys: type[Keys], data: object, place: Place) -> object:
    """The data with each choice in the letter case of its declaration."""
    if isinstance(data, list):
        return [_spelt(file, keys, item, (*place, at)) for at, item in enumerate(data)]
    if not isinstance(data, dict):
        return data
    spelt = dict(data)
    for key in filter(keys.model_fields.__contains__, data):
        value, annotation = data[key], keys.model_fields[key].annotation
        is_bulk = key in ("times_s", "values", "changes", "set_points")
        if isinstance(value, list | dict) and len(value) > limits.ENTRIES.most and not is_bulk:
            raise file.error((*place, key), limits.ENTRIES.cause)
        if isinstance(value, str):
            spelt[key] = {c.lower(): c for c in _choices_in(annotation)}.get(value.lower(), value)
        elif inner := next(_keys_in(annotation), None):
            spelt[key] = _spelt(file, inner, value, (*place, key))
    return spelt


def read_keys(file: TomlFile, keys: type[K]) -> K:
    try:
        return keys.model_validate(_spelt(file, keys, file.data, ()))
    except ValidationError as errors:
        # A misspelt key also leaves the right one missing; the misspelling is the news.
        error = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place, cause = error["loc"], error["msg"].removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        cause = unknown("key", str(place[-1]), (_section_at(keys, place[:-1]) or keys).model_fields)
    elif error["type"] == "missing":
        place, cause = place[:-1], f"the key '{place[-1]}' is missing"
    elif "full_scale" in place:
        place, cause = place[:3], f"expected a positive number or 'peak', not {error['input']!r}"
    elif error["type"] == "list_type" and _section_at(keys, place):
        name = ".".join(each for each in place if isinstance(each, str))
        cause = f"expected a list of tables, as [[{name}]] makes"
    elif error["type"] in ("model_type", "dict_type"):
        cause = "expected a table of keys"
    elif error["type"] != "value_error":
        cause = f"{cause.replace('Input should be', 'expected')}, not {error['input']!r}"
    raise file.error(place, cause)
