import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]
_Floats = NDArray[np.float32]

BLOCK_FRAMES: int

class SegmentAligner:
    def __init__(
        self,
        hmms: _Ints,
        starts: _Ints,
        ends: _Ints,
        offsets: _Ints,
        units: _Ints,
        loop_costs: _Floats,
        exit_costs: _Floats,
        n_frames: int,
    ) -> None: ...
    def needed_units(self) -> NDArray[np.bool_]: ...
    def set_scores(self, scores: _Floats, places: NDArray[np.int64], widths: _Ints) -> None: ...
    def costs(self) -> NDArray[np.float64]: ...
    def paths(self) -> NDArray[np.int32]: ...
    def occupancies(self, weights: NDArray[np.float64]) -> _Floats: ...
