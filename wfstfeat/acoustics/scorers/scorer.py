"""The interface of the scorers inside wfstfeat's own acoustic models."""

from typing import ClassVar, Protocol, Self, runtime_checkable

from wfstfeat.arrays import Doubles, Floats, Ints
from wfstfeat.formats.storage.container import Record


class Scorer(Protocol):
    """Turns features into log scores. A unit is a tied HMM state, which Kaldi calls a pdf.

    Several threads may share a scorer.
    """

    kind: ClassVar[str]

    @property
    def weight_factor(self) -> float:
        """The acoustic weight that suits this scorer, relative to a GMM's. Graphs store it."""

    @property
    def n_units(self) -> int: ...

    @property
    def dims(self) -> int: ...

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        """Return frames x units of log scores, for `units` or else for all units.

        A frame's scores depend on that frame alone.
        """

    def summary(self) -> dict[str, object]:
        """What `wfstfeat info` prints."""

    def to_record(self) -> Record:
        """Return the fields to store. Nested scorers go under the key `members`, unconverted."""

    @classmethod
    def from_record(cls, record: Record) -> Self: ...


@runtime_checkable
class PathScorer(Scorer, Protocol):
    """A scorer whose frames are not independent, so that it scores whole paths.

    Its `log_scores` is an approximation, which is used to align the states.
    """

    def path_log_scores(self, features: Floats, paths: Ints) -> Doubles:
        """Return the log score of each row of `paths` (paths x frames of units).

        Transition probabilities are not included.
        """
