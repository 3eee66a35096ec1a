"""Checks a TOML table against the fields of an attrs class, and builds the object."""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import attrs

from hero_core.errors import HeroError, ProfileError, suggest

Built = TypeVar("Built")

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", Path: "a path"}


def option_fields(cls: type) -> dict[str, "attrs.Attribute[Any]"]:
    return {field.alias: field for field in attrs.fields(cls) if field.init} if attrs.has(cls) else {}


def option_values(options: object) -> dict[str, Any]:
    """The table from which `build_options` would build ``options`` again."""
    values = {key: getattr(options, field.name) for key, field in option_fields(type(options)).items()}
    given = {key: value for key, value in values.items() if value is not None}
    return dict(json.loads(json.dumps(given, default=str)))


def option_words(cls: type, key: str) -> str:
    """What an option takes, such as ``a whole number``."""
    return _describe(get_type_hints(cls)[option_fields(cls)[key].name])


def build_options(
    cls: type[Built], table: Mapping[str, Any], where: str, origin: Callable[[str], Path | str]
) -> Built:
    """``where`` is the table's dotted name, and ``origin`` gives the file or flag that set a dotted key.

    A relative `Path` option is taken from the folder of the file that set it.
    """
    fields = option_fields(cls)
    hints = get_type_hints(cls) if table else {}
    values = {}
    for key, value in table.items():
        source = origin(f"{where}.{key}")
        if key not in fields:
            raise ProfileError(f"{source}: [{where}] has no option '{key}'. {suggest(key, fields)}")
        hint = hints[fields[key].name]
        try:
            values[key] = _convert(value, hint, source.parent if isinstance(source, Path) else Path())
        except TypeError:
            raise ProfileError(f"{source}: {where}.{key} must be {_describe(hint)}, not {value!r}.") from None
    if missing := [
        key for key, field in fields.items() if field.default is attrs.NOTHING and key not in table
    ]:
        raise ProfileError(f"{origin(where)}: [{where}] needs a value for '{missing[0]}'.")
    try:
        return cls(**values)
    except (ValueError, HeroError) as error:
        cause = str(error.args[0] if error.args else error).rstrip(".")
        raise ProfileError(f"{origin(where)}: [{where}]: {cause}.") from error


def _convert(value: Any, hint: Any, folder: Path) -> Any:
    shape, members = get_origin(hint), get_args(hint)
    if shape in (Union, UnionType):
        for member in members:
            try:
                return _convert(value, member, folder)
            except TypeError:
                continue
    elif shape is Literal:
        if any(value == member and type(value) is type(member) for member in members):
            return value
    elif shape in (tuple, list):
        items = value if isinstance(value, list | tuple) else [value]
        kinds = members if shape is tuple and ... not in members else members[:1] * len(items)
        if len(kinds) == len(items):
            return shape(_convert(item, kind, folder) for item, kind in zip(items, kinds, strict=True))
    elif shape in (dict, Mapping):
        if isinstance(value, dict):
            return {key: _convert(item, members[1], folder) for key, item in value.items()}
    elif hint is Any:
        return value
    elif hint is Path:
        if isinstance(value, str | Path):
            return (folder / Path(value).expanduser()).absolute()
    elif hint is float:
        if type(value) in (int, float) and math.isfinite(value):
            return float(value)
    elif hint is str and type(value) is int:
        return str(value)
    elif type(value) is hint:
        return value
    raise TypeError


def _describe(hint: Any) -> str:
    shape, members = get_origin(hint), get_args(hint)
    if shape in (Union, UnionType):
        return " or ".join(_describe(member) for member in members if member is not NoneType)
    if shape is Literal:
        return "one of " + ", ".join(repr(member) for member in members)
    if shape in (tuple, list):
        length = f" of {len(members)}" if shape is tuple and ... not in members else ""
        return f"a list{length}, each {_describe(members[0])}"
    return _WORDS.get(hint, "a table")
