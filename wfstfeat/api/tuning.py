"""Tuning the weights of the cost columns on development lattices."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.api import checks
from wfstfeat.api.checks import File
from wfstfeat.api.lattices import as_lattice, open_files
from wfstfeat.api.references import with_words
from wfstfeat.api.results import Lattice, Result
from wfstfeat.api.sentences import is_ordered
from wfstfeat.api.transcripts import (
    Listing,
    WordMap,
    Words,
    as_comparison,
    as_id,
    as_sources,
    own_ids,
    paired_ids,
)
from wfstfeat.api.weights import GivenWeights, as_weights
from wfstfeat.decoding.boost import BOOST
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.comparison import Comparison, WordCodes
from wfstfeat.evaluation.references import read_references, referenced_lattices
from wfstfeat.formats.storage.weights import Weights
from wfstfeat.formats.transcripts.tables import split_words
from wfstfeat.lattice import lattice as internal
from wfstfeat.lattice.archive import Lattices
from wfstfeat.rescoring import tuning
from wfstfeat.rescoring.line_search import DevSet

log = logging.getLogger(__name__)

GivenLattices = (
    File | Lattice | Result | Iterable[File | Lattice | Result] | Mapping[str, Lattice | Result]
)

_FEW_WORDS = 200


class Tuned(NamedTuple):
    """The fields are those of `wfstfeat tune --json`."""

    words: int
    errors_before: int
    errors: int
    weights: Weights


def tune_on(
    lattices: Lattices,
    references: Mapping[str, Sequence[str]],
    reference_name: Path,
    comparison: Comparison,
    restarts: int,
    seed: int,
    jobs: int,
) -> Tuned:
    """Tune from the lattices' own weights. Both the command and `tune` call this."""
    start, codes = lattices.schema.weights, WordCodes(comparison, lattices.schema.words)
    dev = DevSet(referenced_lattices(lattices, references, reference_name), references, codes, jobs)
    # A CTC search's beams and confidences suit the network's own scale, whatever the LM's weight.
    anchors = ("am",) if lattices.schema.calibration else tuning.ANCHORS
    weights = tuning.tune(dev, start, restarts, seed, anchors=anchors)
    before, after = dev.errors(dev.vector(start)), dev.errors(dev.vector(weights))
    log.info(f"{lattices.path}: {before} errors in {dev.n_words} words, now {after}")
    if dev.n_words < _FEW_WORDS:
        log.warning(
            f"{reference_name}: has so few words that the weights may do harm on other speech"
        )
    return Tuned(dev.n_words, before, after, weights)


def _with_boost_column(lattices: Sequence[internal.Lattice]) -> list[internal.Lattice]:
    """If only some calls had boosts, the lattices of the others gain a column of zeros."""
    boosted = next((one.schema for one in lattices if BOOST in one.schema.weights), None)
    padded = list(lattices)
    for place, lattice in enumerate(lattices):
        if boosted and lattice.schema.columns == [c for c in boosted.columns if c != BOOST]:
            costs = np.insert(lattice.costs, boosted.column(BOOST), 0, axis=1)
            schema = replace(lattice.schema, weights=boosted.weights)
            padded[place] = replace(lattice, schema=schema, costs=costs)
    return padded


class _HeldLattices(Lattices):
    """Lattices in memory, under the ids that pair them with their references."""

    def __init__(
        self, name: Path, lattices: Sequence[internal.Lattice], ids: Sequence[str]
    ) -> None:
        lattices = _with_boost_column(lattices)
        first = lattices[0].schema
        for lattice in lattices:
            if lattice.schema.weights.keys() != first.weights.keys():
                raise WfstfeatError(
                    f"{name}: some have the columns {', '.join(first.columns)}, and others have "
                    f"{', '.join(lattice.schema.columns)}; rescore them all in the same way"
                )
        self._lattices = [
            replace(lattice, origin=lattice.origin._replace(utterance=key))
            for lattice, key in zip(internal.with_shared_words(lattices), ids, strict=True)
        ]
        self.path, self.schema = name, self._lattices[0].schema

    def __iter__(self) -> Iterator[internal.Lattice]:
        return iter(self._lattices)


def _given_lattices(given: object) -> tuple[list[internal.Lattice], Listing]:
    name = Path("lattices")
    if isinstance(given, Mapping):
        lattices = [as_lattice(item, f"lattices[{key!r}]") for key, item in given.items()]
        listing = Listing(name, len(lattices), [as_id(key, "lattices") for key in given])
    else:
        items = list(given) if isinstance(given, Iterable) and is_ordered(given) else [given]
        are_files = bool(items) and all(map(checks.is_path, items))
        if are_files:
            archive = open_files(items)
            name, lattices = archive.path, list(archive)
        else:
            lattices = [as_lattice(item, "lattices") for item in items]
        ids = own_ids([lattice.origin.utterance for lattice in lattices])
        listing = Listing(name, len(lattices), ids, is_list=not are_files)
    if not lattices:
        raise WfstfeatError(f"{name}: is empty; give the lattices of some development speech")
    return lattices, listing


@checks.file_errors()
def tune(
    lattices: GivenLattices,
    reference: Words,
    *,
    weights: GivenWeights = None,
    map: WordMap = None,
    case_sensitive: bool = False,
    restarts: int = 4,
    seed: int = 0,
    jobs: int = 1,
) -> dict[str, float]:
    """Find the weights with the fewest errors on development lattices, as `wfstfeat tune` does.

    `lattices` are files, or a list or mapping of lattices or results. `reference` is a file, a
    mapping from ids to sentences, or a list of sentences in the order of the lattices. The search
    starts from `weights`, and its result can be given as `weights` to `Recognizer` or `Rescorer`.

    >>> import wfstfeat
    >>> recognizer = wfstfeat.Recognizer(beam=25, lattice_beam=20)
    >>> result = recognizer.decode("examples/synthetic.wav")
    >>> weights = wfstfeat.tune([result], ["enter four seven two nine five"])
    >>> wfstfeat.Rescorer(weights=weights).rescore(result).text
    'ENTER FOUR SEVEN TWO NINE FIVE'
    """
    start, comparison = as_weights(weights), as_comparison(map, case_sensitive)
    restarts = checks.whole_number(restarts, "restarts", 1, 10**6)
    seed, jobs = checks.whole_number(seed, "seed", 0), checks.whole_number(jobs, "jobs", 1, 10**4)
    given, listing = _given_lattices(lattices)
    [truth] = as_sources({"reference": reference}, of_one=len(given) == 1)
    if isinstance(truth, Path):
        name, references = truth, read_references(truth)
        _, ids = paired_ids([Listing(name, len(references), list(references)), listing])
    else:
        name, (true_ids, ids) = truth.listing.name, paired_ids([truth.listing, listing])
        lines = with_words(truth).transcripts(true_ids).lines
        references = {key: tuple(split_words(text)) for key, (_, text) in lines.items()}
    held = _HeldLattices(listing.name, given, ids)
    held.weigh(start)
    return tune_on(held, references, name, comparison, restarts, seed, jobs).weights
