import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]
_Floats = NDArray[np.float32]

class Network:
    n_units: int
    def __init__(
        self,
        start: int,
        offsets: _Ints,
        targets: _Ints,
        units: _Ints,
        costs: _Floats,
        final_costs: _Floats,
        n_units: int,
    ) -> None: ...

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
    ) -> None: ...
    def start(self) -> None: ...
    def advance(self, log_scores: _Floats, units: _Ints | None = None) -> None: ...
    def units_within(self, n_frames: int) -> _Ints: ...
    def trellis(
        self, use_final_costs: bool
    ) -> tuple[_Ints, _Ints, _Ints, _Ints, _Floats, _Ints, _Ints, bool]: ...
