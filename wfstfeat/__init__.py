"""WFST decoding and lattice rescoring for speech."""

from wfstfeat.errors import WfstfeatError

__version__ = "0.1.0"
__all__ = ["WfstfeatError", "__version__"]
