"""Checking that values read from a file have the types that their classes declare."""

import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np

from wfstfeat.arrays import Bools, Doubles, Floats, Ints
from wfstfeat.formats.storage.container import require

_DTYPES: dict[Any, type] = {
    Bools: np.bool_,
    Doubles: np.float64,
    Floats: np.float32,
    Ints: np.int32,
}


def _is_a(value: Any, kind: Any) -> bool:
    origin, arguments = get_origin(kind), get_args(kind)
    if kind in _DTYPES:
        return isinstance(value, np.ndarray) and value.dtype == _DTYPES[kind]
    if origin in (Union, UnionType):
        return any(_is_a(value, argument) for argument in arguments)
    if origin is Literal:
        return isinstance(value, str) and value in arguments
    if origin in (tuple, list, Sequence):  # JSON does not tell them apart
        return isinstance(value, tuple | list) and all(_is_a(item, arguments[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict) and all(all(map(_is_a, p, arguments)) for p in value.items())
    if kind is float:
        return isinstance(value, int | float) and math.isfinite(value)
    if kind in (int, bool, str, type(None)):
        return type(value) is kind
    return check_fields(value)


def check_fields(value: Any) -> bool:
    """Check the fields of a dataclass or named tuple, recursively.

    Returns False for any other kind of value.
    """
    if is_dataclass(value):
        kinds = {field.name: field.type for field in fields(value)}
    else:
        kinds = getattr(type(value), "__annotations__", {})
    for name, kind in kinds.items():
        require(_is_a(getattr(value, name), kind), f"its {name} has the wrong type")
    return is_dataclass(value) or bool(kinds)
