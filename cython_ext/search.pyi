from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]
_Floats = NDArray[np.float32]

class Role(IntEnum):
    CONTINUES = 1
    BEGINS = 2
    SEPARATES = 4
    UNSPACED = 8
    ATTACHES = 16

class TokenArc(IntEnum):
    REPEAT = 0
    FIRST_IN_WORD = 1
    LATER_IN_WORD = 2
    PAUSE = 3

class Paths(NamedTuple):
    token_frames: _Ints  # in topological order
    sources: _Ints  # these four are by link, and links are sorted by target
    targets: _Ints
    cells: _Ints
    acoustic_costs: _Floats
    end_tokens: _Ints
    endings: _Ints  # for each end token, its place in the arrays of `Search.endings`

class Keys:
    def __init__(
        self,
        offsets: _Ints,
        letters: _Ints,
        words: _Ints,
        costs: _Floats,
        probabilities: NDArray[np.float64],
    ) -> None: ...
    def __len__(self) -> int: ...

class LetterModel:
    def __init__(self, keys: Keys, step: int, scale: float) -> None: ...
    def word_cost(self, letters: _Ints) -> float: ...

class Network:
    """Lays out a `Graph`, with any `Phrases` and any `LexiconTree`'s language model."""

    def __init__(
        self, graph: object, weights: Mapping[str, float], phrases: object, tree: object = None
    ) -> None: ...
    def describe(self, cells: _Ints) -> tuple[_Ints, _Ints, dict[str, _Floats]]: ...

class SpellingNetwork:
    """Lays out a `Speller`, with any `Phrases`."""

    def __init__(
        self, speller: object, weights: Mapping[str, float], phrases: object, boosted: Keys
    ) -> None: ...
    def describe(self, cells: _Ints) -> tuple[_Ints, _Ints, dict[str, _Floats]]: ...
    def spelling(self, word: int) -> str: ...

class LazyScores:
    def __init__(self, rows: _Floats, offsets: _Ints, path: int, most_arcs: int) -> None: ...

class Search:
    stalled: bool
    def start(self) -> None: ...
    def advance(self, log_scores: _Floats, peaks: _Floats, units: _Ints | None) -> None: ...
    def endings(self) -> tuple[_Ints, dict[str, _Floats]]: ...
    def last_phones(self, count: int) -> _Ints: ...
    def trellis(self, final_costs: _Floats, beam: float) -> Paths: ...

class GraphSearch(Search):
    def __init__(
        self, network: Network, acoustic_weight: float, options: object, path: int
    ) -> None: ...
    def advance_lazily(self, frames: _Floats, scores: LazyScores) -> bool: ...
    def units_within(self, n_frames: int) -> _Ints: ...

class SpellingSearch(Search):
    def __init__(
        self, network: SpellingNetwork, acoustic_weight: float, options: object
    ) -> None: ...
