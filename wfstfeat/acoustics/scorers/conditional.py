"""A chain of conditional networks: Windheuser, Bimbot and Haffner's equation 12."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from wfstfeat.acoustics.features.tdnn import Tdnn
from wfstfeat.acoustics.scorers.detectors import TRANSITION_COST, UNLABELLED
from wfstfeat.arrays import Floats, Ints, floats, in_range, ints, log_softmax
from wfstfeat.formats.storage.container import Record, require


class Question(NamedTuple):
    """One factor of the chain: the value of one feature, given the values of earlier features."""

    # a one-hot row for each setting of the earlier features that leaves a choice
    conditions: Floats
    rows: Ints  # by unit: its row of `conditions`, or UNLABELLED if there is no choice

    @classmethod
    def of(cls, values: Ints, feature: int) -> "Question":
        """`values` is units x features, with the features in the order of the chain."""
        prefixes, places = np.unique(values[:, :feature], axis=0, return_inverse=True)
        answered = np.zeros((len(prefixes), values[:, feature].max() + 1), bool)
        is_known = values[:, feature] != UNLABELLED
        answered[places.ravel()[is_known], values[is_known, feature]] = True
        is_open = answered.sum(axis=1) > 1
        codes = [
            prefixes[is_open, earlier, None] == np.arange(values[:, earlier].max() + 1)
            for earlier in range(feature)
        ]
        rows = np.where(is_open, np.cumsum(is_open) - 1, UNLABELLED)[places.ravel()]
        return cls(
            floats(np.hstack([np.zeros((is_open.sum(), 0)), *codes])),
            ints(np.where(is_known, rows, UNLABELLED)),
        )


def open_questions(values: Ints) -> dict[int, Question]:
    """Return the question of each feature.

    A feature that the earlier features always determine has probability 1, and is left out.
    """
    questions = (Question.of(values, feature) for feature in range(values.shape[1]))
    return {feature: one for feature, one in enumerate(questions) if len(one.conditions)}


@dataclass(frozen=True, eq=False)
class ConditionalChain:
    kind: ClassVar[str] = "chain"
    weight_factor: ClassVar[float] = 1.0
    values: Ints  # units x features
    # One for each open question. A network's input is a frame, followed by the conditions.
    networks: tuple[Tdnn, ...]
    log_priors: Floats  # by unit
    dims: int

    def __post_init__(self) -> None:
        require(self.values.ndim == 2 and in_range(self.values, -1, 1 << 16), "bad values")
        require(self.log_priors.shape == (self.n_units,), "bad priors")
        for (feature, question), network in zip(self._questions, self.networks, strict=True):
            require(
                [layer.delays for layer in network.layers] == [(0,), (0,)]
                and network.input_dims == self.dims + question.conditions.shape[1]
                and network.output_dims > self.values[:, feature].max(),
                "its networks disagree",
            )

    @property
    def n_units(self) -> int:
        return len(self.values)

    @cached_property
    def _questions(self) -> list[tuple[int, Question]]:
        return list(open_questions(self.values).items())

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        scores = np.tile(TRANSITION_COST - self.log_priors, (len(features), 1))
        for (feature, question), network in zip(self._questions, self.networks, strict=True):
            first, last = network.layers
            # The frame's contribution to the hidden layer is the same under every condition.
            from_frame = features @ first.weights[: self.dims] + first.biases
            hidden = from_frame[:, None] + question.conditions @ first.weights[self.dims :]
            log_posteriors = log_softmax(last.affine(np.maximum(hidden, 0)))
            asked = np.flatnonzero(question.rows != UNLABELLED)
            scores[:, asked] += log_posteriors[:, question.rows[asked], self.values[asked, feature]]
        return floats(scores if units is None else scores[:, units])

    def summary(self) -> dict[str, object]:
        sizes = [network.size for network in self.networks]
        return {"networks": len(sizes), "parameters": sum(sizes)}

    def to_record(self) -> Record:
        return {
            "values": self.values,
            "networks": [network.to_record() for network in self.networks],
            "log_priors": self.log_priors,
            "dims": self.dims,
        }

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(networks=tuple(map(Tdnn.from_record, record.pop("networks"))), **record)
