import numpy as np
from numpy.typing import NDArray

def state_posteriors(
    likelihoods: NDArray[np.float32],
    offsets: NDArray[np.int32],
    targets: NDArray[np.int32],
    factors: NDArray[np.float32],
    leak: float,
) -> NDArray[np.float32]: ...
def improve_rows(
    rows: NDArray[np.float64],
    inverses: NDArray[np.float64],
    linear: NDArray[np.float64],
    count: float,
    sweeps: int,
) -> None: ...
