"""WFST decoding and lattice rescoring for speech. Start with `Recognizer`."""

from typing import TYPE_CHECKING

from wfstfeat.errors import WfstfeatError

if TYPE_CHECKING:
    from wfstfeat.api import Lattice, Recognizer, Rescorer, Result, Stream, Word

__version__ = "0.1.0"
__all__ = [
    "Lattice",
    "Recognizer",
    "Rescorer",
    "Result",
    "Stream",
    "WfstfeatError",
    "Word",
    "__version__",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """The API is imported on first use, so that `wfstfeat --help` needs no numpy."""
        if name not in __all__:
            raise AttributeError(f"module 'wfstfeat' has no attribute {name!r}")
        from importlib.util import find_spec
        from pkgutil import extend_path

        if not find_spec("wfstfeat._ext"):
            # Python was started in a clone, whose folder hides the installed copy and its kernels.
            __path__[:] = extend_path(__path__, __name__)
        from wfstfeat import api

        return getattr(api, name)
