"""WFST decoding and lattice rescoring for speech. Start with `Recognizer`."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from wfstfeat.errors import WfstfeatError

if TYPE_CHECKING:
    from wfstfeat.api.aligner import Aligner
    from wfstfeat.api.combining import rover
    from wfstfeat.api.graph import build_graph
    from wfstfeat.api.lattices import read_lattices
    from wfstfeat.api.recognizer import Recognizer
    from wfstfeat.api.rescorer import Rescorer
    from wfstfeat.api.results import Lattice, Result, Word
    from wfstfeat.api.scoring import score
    from wfstfeat.api.stream import Stream
    from wfstfeat.api.tuning import tune
    from wfstfeat.pyctcdecode import build_ctcdecoder

__version__ = "0.1.0"
__all__ = [
    "Aligner",
    "Lattice",
    "Recognizer",
    "Rescorer",
    "Result",
    "Stream",
    "WfstfeatError",
    "Word",
    "__version__",
    "build_ctcdecoder",
    "build_graph",
    "read_lattices",
    "rover",
    "score",
    "tune",
]

# The module that defines each name. No module directly under `wfstfeat` may have one of these
# names, because importing it would hide the function.
_MODULES = {
    "Aligner": "api.aligner",
    "Lattice": "api.results",
    "Recognizer": "api.recognizer",
    "Rescorer": "api.rescorer",
    "Result": "api.results",
    "Stream": "api.stream",
    "Word": "api.results",
    "build_ctcdecoder": "pyctcdecode",
    "build_graph": "api.graph",
    "read_lattices": "api.lattices",
    "rover": "api.combining",
    "score": "api.scoring",
    "tune": "api.tuning",
}

if not find_spec("wfstfeat._ext"):
    # Python was started in a clone, whose folder hides the installed copy and its kernels.
    from pkgutil import extend_path

    __path__[:] = extend_path(__path__, __name__)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import each name on its first use, so that `wfstfeat --help` needs no numpy."""
        if name not in _MODULES:
            raise AttributeError(f"module 'wfstfeat' has no attribute {name!r}")
        from importlib import import_module

        globals()[name] = getattr(import_module(f"wfstfeat.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
