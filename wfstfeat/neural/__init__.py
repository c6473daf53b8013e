"""Pretrained networks, from transformers. No other package imports torch or transformers.

This module itself imports neither, so that the base install can tell such a network's name.
"""

from importlib.util import find_spec
from pathlib import Path

from wfstfeat.errors import WfstfeatError

HUB_PREFIX = "hf:"


def is_pretrained(path: Path) -> bool:
    """Whether the path is `hf:NAME` or a transformers folder. Our own models are single files."""
    if path.as_posix().startswith(HUB_PREFIX):
        return not path.is_file()
    return any((folder / "config.json").is_file() for folder in (path, without_language(path)[0]))


def lacks_hub_prefix(path: Path) -> bool:
    """Whether the path leads nowhere, and looks like the hub's OWNER/NAME."""
    is_pair = len(path.parts) == 2 and not path.is_absolute()
    return is_pair and path.suffix != ".model" and not path.parent.exists()


def without_language(path: Path) -> tuple[Path, str | None]:
    """`NAME:fra` chooses one language of a network such as MMS."""
    name, _, language = path.name.rpartition(":")
    if name in ("", "hf") or path.exists():
        return path, None
    return path.with_name(name), language


def require_extra(path: Path) -> None:
    if not (find_spec("torch") and find_spec("transformers")):
        raise WfstfeatError(
            f"{path}: needs torch and transformers; install wfstfeat with its extra `neural`, as "
            "in `pip install '.[neural]'`"
        )
