"""The costs of optional silence."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class OptionalSilence:
    """A pause may come before each word, and after the last word.

    Every such place pays `gap_cost`, the cost of having no pause there. A pause adds `pause_cost`,
    which is the difference between having a pause and having none.
    """

    probability: float = 0.5

    @property
    def gap_cost(self) -> float:
        return -math.log1p(-self.probability)

    @property
    def pause_cost(self) -> float:
        return -math.log(self.probability) - self.gap_cost
