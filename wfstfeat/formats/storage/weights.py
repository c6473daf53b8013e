"""Weights for named cost columns, from a command line or a TOML file."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import read_text
from wfstfeat.formats.storage.outputs import write_text

Weights = dict[str, float]

COLUMN_NAME = r"[A-Za-z0-9_-]+"  # a bare key in TOML

_LARGEST = 1e15  # so that no path's cost can overflow
_WITHIN_LIMIT = "give a number from -1e15 to 1e15"


def read_weights(path: Path) -> Weights:
    import tomllib

    # Text that was copied from a page may have its code fence, and spaces that do not break.
    text = re.sub(r"(?m)^```\w*$", "", read_text(path)).replace("\N{NO-BREAK SPACE}", " ")
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise WfstfeatError(f"{path}: {error}; each line should read like `am = 0.08`") from None
    if isinstance(table.get("weights"), dict):
        table = table["weights"]
    if not table:
        raise WfstfeatError(f"{path}: holds no weights; write lines like `am = 0.08`")
    for name, value in table.items():
        if isinstance(value, str):
            with suppress(ValueError):
                value = table[name] = float(value)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise WfstfeatError(f"{path}: the weight of {name} is {value!r}; give a number")
        if not abs(value) <= _LARGEST:
            raise WfstfeatError(f"{path}: the weight of {name} is {value!r}; {_WITHIN_LIMIT}")
    return {name: float(value) for name, value in table.items()}


def checked_weights(stored: Mapping[str, float]) -> Weights:
    """Validate stored weights. Raises ValueError unless `parse_weights` could have made them."""
    weights = {name: float(weight) for name, weight in stored.items()}
    if not all(abs(w) <= _LARGEST and re.fullmatch(COLUMN_NAME, n) for n, w in weights.items()):
        raise ValueError("a weight or its name is bad")
    return weights


def parse_weights(text: str | None) -> Weights:
    """Parse `am=0.08,lm=1`, or read the TOML file that `text` names."""
    if not text:
        return {}
    if "=" not in text or (len(text) < 255 and Path(text).is_file()):
        if not Path(text).exists():
            raise WfstfeatError(f"--weights {text}: is neither a file nor like am=0.08,lm=1")
        return read_weights(Path(text))
    weights: Weights = {}
    for item in text.strip(", ").split(","):
        name, _, value = (part.strip() for part in item.partition("="))
        try:
            weight = float(value)
        except ValueError:
            weight = math.nan
        if abs(weight) > _LARGEST:
            raise WfstfeatError(f"--weights: the weight of {name} is {value}; {_WITHIN_LIMIT}")
        if math.isnan(weight) or name in weights:
            raise WfstfeatError(f"--weights: cannot use {item!r}; give each name one number")
        weights[name] = weight
    return weights


def override_weights(
    defaults: Mapping[str, float], given: Mapping[str, float], noun: str = "column"
) -> Weights:
    """Return `defaults` updated with `given`, which may name only existing columns.

    As in Kaldi, `graph` can stand for `lm` and `pron` together.
    """
    weights, given = dict(defaults), dict(given)
    if "graph" in given and "graph" not in weights and "lm" in weights and "pron" in weights:
        weights["lm"] = weights["pron"] = given.pop("graph")
    for name in given:
        if name not in weights:
            raise WfstfeatError(
                f"there is no {noun} {name!r}; the {noun}s are {', '.join(weights)}"
            )
    return weights | given


def format_weights(weights: Mapping[str, float]) -> str:
    return ",".join(f"{name}={weight:.6g}" for name, weight in weights.items())


def write_weights(path: Path | None, weights: Mapping[str, float]) -> None:
    write_text(path, "".join(f"{name} = {weight!r}\n" for name, weight in weights.items()))
