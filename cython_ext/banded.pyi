import numpy as np
from numpy.typing import NDArray

class Trajectories:
    def __init__(
        self,
        windows: NDArray[np.float64],
        precisions: NDArray[np.float64],
        pulls: NDArray[np.float64],
    ) -> None: ...
    def log_integrals(
        self,
        states: NDArray[np.int32],
        offsets: NDArray[np.int32],
        sums: NDArray[np.float64] | None = None,
    ) -> NDArray[np.float64]: ...
