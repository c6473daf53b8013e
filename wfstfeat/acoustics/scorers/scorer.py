"""The seam between acoustics and search."""

from typing import ClassVar, Protocol, Self, runtime_checkable

from wfstfeat.arrays import Doubles, Floats, Ints
from wfstfeat.formats.storage.container import Record


class Scorer(Protocol):
    """A unit is a tied HMM state: one column of scores. Threads share a scorer."""

    kind: ClassVar[str]

    @property
    def weight_factor(self) -> float:
        """The acoustic weight that suits it, over a GMM's. Its graphs store that weight."""

    @property
    def n_units(self) -> int: ...

    @property
    def dims(self) -> int: ...

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        """frames x units, for `units` or else for all. A frame's scores depend on it alone."""

    def summary(self) -> dict[str, object]:
        """What `wfstfeat info` prints."""

    def to_record(self) -> Record:
        """Scorers within it go under the key `members`, as they are."""

    @classmethod
    def from_record(cls, record: Record) -> Self: ...


@runtime_checkable
class PathScorer(Scorer, Protocol):
    """Its frames depend on one another. `log_scores` is a stand-in, by which states are aligned."""

    def path_log_scores(self, features: Floats, paths: Ints) -> Doubles:
        """For each row of paths x frames, which holds units. Transitions are left out."""
