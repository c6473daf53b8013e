import numpy as np
from numpy.typing import NDArray

def sum_over_values(
    tables: NDArray[np.float32],
    states: NDArray[np.int32],
    log_densities: NDArray[np.float32],
    beam: float,
    counts: NDArray[np.float64] | None = None,
) -> tuple[float, NDArray[np.float64] | None]: ...
