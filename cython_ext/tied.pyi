import numpy as np
from numpy.typing import NDArray

def products_of_pairs(frames: NDArray[np.float32]) -> NDArray[np.float32]: ...
def best_columns(
    scores: NDArray[np.float32], count: int
) -> tuple[NDArray[np.int32], NDArray[np.float32]]: ...
def mix_rows(
    rows: NDArray[np.int32], factors: NDArray[np.float32], table: NDArray[np.float32]
) -> NDArray[np.float32]: ...
