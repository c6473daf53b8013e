"""What optional silence costs."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class OptionalSilence:
    """A pause may come before each word, and after the last.

    Every such place pays `gap_cost`, as if it had none; a pause then pays the difference.
    """

    probability: float = 0.5

    @property
    def gap_cost(self) -> float:
        return -math.log1p(-self.probability)

    @property
    def pause_cost(self) -> float:
        return -math.log(self.probability) - self.gap_cost
