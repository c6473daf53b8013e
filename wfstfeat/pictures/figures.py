"""Importing matplotlib, which is an optional extra, and rendering its figures."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wfstfeat.errors import WfstfeatError

try:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
except ImportError:
    raise WfstfeatError(
        "drawing needs matplotlib; install wfstfeat with its extra, as in `pip install '.[plot]'`"
    ) from None

__all__ = ["Figure", "legible", "picture_suffix", "rendered", "styled"]

_MAX_PIXELS = 30_000  # along one side
_DOTS_PER_INCH = 120


def picture_suffix(output: Path) -> str:
    """Return the suffix of the picture format. A folder or standard output gets SVG."""
    if (suffix := ".svg" if output.is_dir() else output.suffix.lower()) not in ("", ".svg", ".png"):
        raise WfstfeatError(f"{output}: a picture is SVG or PNG; end its name in .svg or .png")
    return suffix or ".svg"


def legible(text: str) -> str:
    """Replace control characters, which XML cannot represent."""
    return "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in text)


@contextmanager
def styled() -> Iterator[None]:
    """Set matplotlib to keep text as text, parse no formulas, and write reproducible bytes."""
    with rc_context(
        {"font.size": 9, "text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": ""}
    ):
        yield


def rendered(figure: Figure, suffix: str) -> bytes:
    dots = min(_DOTS_PER_INCH, _MAX_PIXELS / max(figure.get_size_inches()))
    with warnings.catch_warnings():
        if suffix == ".svg":  # An SVG viewer has its own fonts.
            warnings.filterwarnings("ignore", "Glyph")
        undated = {"Date": None} if suffix == ".svg" else {}
        file = io.BytesIO()
        figure.savefig(file, format=suffix[1:], dpi=dots, metadata=undated)
    return file.getvalue()
