import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]
_Floats = NDArray[np.float32]

class Network:
    """Of a `Graph` and, if any, `Phrases`."""

    def __init__(self, graph: object, factors: _Floats, phrases: object | None) -> None: ...

class Search:
    stalled: bool
    def __init__(
        self,
        network: Network,
        acoustic_weight: float,
        beam: float,
        lattice_beam: float,
        min_active: int,
        max_active: int,
        prune_interval: int,
        is_wide: bool,
    ) -> None: ...
    def start(self) -> None: ...
    def advance(self, log_scores: _Floats, peaks: _Floats, units: _Ints | None) -> None: ...
    def units_within(self, n_frames: int) -> _Ints: ...
    def states(self) -> _Ints: ...
    def last_phones(self, count: int) -> _Ints: ...
    def trellis(
        self, final_costs: _Floats, beam: float
    ) -> tuple[_Ints, _Ints, _Ints, _Ints, _Floats, _Floats, _Ints, _Ints]: ...
