"""Adding the columns of streams to lattices, and changing their weights."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wfstfeat.formats.storage.weights import override_weights
from wfstfeat.lattice.lattice import Lattice, Schema

# New weights need no streams, and importing the streams would take most of the command's time.
if TYPE_CHECKING:
    from wfstfeat.rescoring.speech import Speech
    from wfstfeat.rescoring.streams import Stream


class Rescorer:
    """A stream replaces the column of its name, or else adds a column whose weight starts at 0.

    The lattices must have the columns of `schema`. Each keeps its own vocabulary.
    """

    def __init__(
        self, schema: Schema, streams: Mapping[str, "Stream"], weights: Mapping[str, float]
    ) -> None:
        added = {name: 0.0 for name in streams if name not in schema.weights}
        self.schema = replace(schema, weights=override_weights(schema.weights | added, weights))
        self._streams, self._n_added = streams, len(added)
        if streams:
            from wfstfeat.rescoring.streams import run_stream, with_spelling_streams

            self._streams, self._run = with_spelling_streams(schema, streams), run_stream

    def __call__(self, lattice: Lattice, speech: "Speech | None" = None) -> Lattice:
        costs = lattice.costs
        if self._n_added:
            costs = np.pad(costs, ((0, 0), (0, self._n_added)))
        schema = replace(lattice.schema, weights=self.schema.weights)
        lattice = replace(lattice, schema=schema, costs=costs)
        for name, stream in self._streams.items():
            lattice, column = self._run(stream, lattice, speech)
            lattice = replace(lattice, costs=lattice.costs.copy())
            lattice.costs[:, schema.column(name)] = column
        return lattice
