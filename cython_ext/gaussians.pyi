import numpy as np
from numpy.typing import NDArray

PATHS: tuple[str, ...]

def score_mixtures(
    frames: NDArray[np.float32],
    rows: NDArray[np.float32],
    offsets: NDArray[np.int32],
    mixtures: NDArray[np.int32],
    path: str,
) -> NDArray[np.float32]: ...
