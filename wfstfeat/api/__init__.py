"""The public interface for Python. Import its names from `wfstfeat`."""

from wfstfeat.api.recognizer import Recognizer, Stream
from wfstfeat.api.rescorer import Rescorer
from wfstfeat.api.results import Lattice, Result, Word

__all__ = ["Lattice", "Recognizer", "Rescorer", "Result", "Stream", "Word"]
