import numpy as np
from numpy.typing import NDArray

def add_frames(
    frames: NDArray[np.float32],
    units: NDArray[np.int32],
    rows: NDArray[np.float32],
    offsets: NDArray[np.int32],
    rounders: NDArray[np.float64],
    sums: NDArray[np.float64],
    has_avx2: bool,
) -> float: ...
