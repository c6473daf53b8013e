"""Combining several recognisers' outputs with ROVER."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from wfstfeat.api import checks
from wfstfeat.api.checks import File
from wfstfeat.api.combination import Combination
from wfstfeat.api.references import listing_of_file, listing_of_reference, with_words
from wfstfeat.api.sentences import is_ordered
from wfstfeat.api.transcripts import (
    Held,
    Listing,
    WordMap,
    Words,
    as_comparison,
    as_sources,
    paired_ids,
)
from wfstfeat.api.weights import GivenWeights, as_weights
from wfstfeat.combination.outputs import outputs_of
from wfstfeat.combination.rover import OTHER_COLUMNS, Rover
from wfstfeat.combination.slots import align_outputs
from wfstfeat.combination.systems import as_systems, comparable
from wfstfeat.combination.voting import NistRule
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.pairing import Reference
from wfstfeat.formats.speech.inputs import name_systems
from wfstfeat.formats.storage.calibration import Calibration
from wfstfeat.formats.storage.weights import COLUMN_NAME, format_weights
from wfstfeat.formats.transcripts.ctm import Ctm, Track
from wfstfeat.formats.transcripts.word_files import read_word_file

log = logging.getLogger(__name__)

_METHODS = ("network", "frequency", "meth1", "avgconf", "maxconf")
_ALPHA = 0.5


def _named(systems: object) -> dict[str, Path | Held]:
    """In a list, a file is named after itself, and any other system after its position."""
    if isinstance(systems, Mapping):
        for name in systems:
            is_name = isinstance(name, str) and re.fullmatch(COLUMN_NAME, name)
            if not is_name or name in OTHER_COLUMNS:
                wanted = f"letters, digits, - and _, other than {', '.join(OTHER_COLUMNS)}"
                raise checks.misuse("a name in systems", name, wanted)
        named = dict(zip(systems, as_sources(systems), strict=True))
    elif isinstance(systems, Iterable) and is_ordered(systems):
        numbered = {f"system{number}": one for number, one in enumerate(systems, 1)}
        sources = dict(zip(numbered, as_sources(numbered), strict=True))
        files = [str(one) for one in sources.values() if isinstance(one, Path)]
        held = [name for name, one in sources.items() if isinstance(one, Held)]
        file_names = iter(name_systems(files, [*OTHER_COLUMNS, *held]))
        named = {name if name in held else next(file_names): one for name, one in sources.items()}
    else:
        raise checks.misuse("systems", systems, "a list of systems, or a mapping from their names")
    if not named:
        raise WfstfeatError("systems: is empty; give the outputs of two or more recognisers")
    return named


class _Systems(NamedTuple):
    ctms: dict[str, Ctm]
    labels: dict[str, Path]  # for messages
    listing: Listing  # of all the systems' utterances together
    are_held_by_id: bool  # whether some are in memory, and each utterance is a track of its own


def _read_systems(systems: object, comparison: Comparison) -> _Systems:
    named = _named(systems)
    paths = {name: one for name, one in named.items() if isinstance(one, Path)}
    held = {name: one.joined_if_streamed() for name, one in named.items() if isinstance(one, Held)}
    tracks = [
        spoken.track or Track(key, "")
        for one in held.values()
        for key, spoken in zip(one.listing.ids or (), one.utterances, strict=False)
    ]
    read = {name: read_word_file(path) for name, path in paths.items()}
    files, estimated = as_systems(read, paths, tracks)
    listings = {
        name: held[name].listing if name in held else listing_of_file(paths[name], files[name])
        for name in named
    }
    # A CTM lists its words by recording, so results that are combined with a CTM must do so too.
    by_recording = any(ctm.ends.any() for ctm in files.values())
    paired = dict(zip(listings, paired_ids(list(listings.values())), strict=True))
    ctms = {
        name: files[name] if name in files else held[name].ctm(ids, by_recording=by_recording)
        for name, ids in paired.items()
    }
    order = list(dict.fromkeys(key for ids in paired.values() for key in ids))
    has_ids = any(listing.ids is not None for listing in listings.values())
    labels = {name: listing.name for name, listing in listings.items()}
    return _Systems(
        comparable(ctms, estimated, labels, comparison),
        labels,
        Listing(Path("systems"), len(order), order if has_ids else None, is_list=not has_ids),
        bool(held) and not by_recording,
    )


def _reference(given: object, systems: _Systems) -> Reference:
    """The reference for tuning, with its passages on the tracks that the systems' words are on."""
    [truth] = as_sources({"tune": given}, of_one=systems.listing.size == 1)
    if isinstance(truth, Path):
        reference = Reference.read(truth).for_tuning(list(systems.ctms.values()))
    else:
        _, ids = paired_ids([systems.listing, truth.listing])
        reference = Reference.of(truth.listing.name, with_words(truth).transcripts(ids))
    if not systems.are_held_by_id:
        return reference
    listing = listing_of_reference(reference)
    if systems.listing.ids is None:
        paired_ids([systems.listing, listing])  # refuses another number of utterances
        tracks = {key: str(index) for index, key in enumerate(listing.ids or ())}
    else:
        tracks = {key: key for key in systems.listing.ids}
    passages = [
        passage._replace(id=key, track=Track(key, ""))
        if (key := tracks.get(passage.id))
        else passage
        for passage in reference.passages
    ]
    return replace(reference, passages=passages)


def _rule(method: object, alpha: object, null: object, order: list[str]) -> NistRule | None:
    method, alpha = checks.one_of(method, "method", _METHODS), checks.number(alpha, "alpha", 0, 1)
    null = None if null is None else checks.number(null, "null_confidence", 0, 1)
    if method in ("network", "frequency"):
        if alpha != _ALPHA or null is not None:
            raise WfstfeatError(
                f"alpha and null_confidence: have no effect on the method {method}; leave them "
                "out, or give the method meth1, avgconf or maxconf"
            )
        alpha = 1
    return None if method == "network" else NistRule(method, alpha, null, order)


@checks.file_errors()
def rover(
    systems: Iterable[Words] | Mapping[str, Words],
    *,
    method: str = "network",
    alpha: float = _ALPHA,
    null_confidence: float | None = None,
    lm: File | None = None,
    weights: GivenWeights = None,
    tune: Words | None = None,
    align: str = "times",
    calibration: File | None = None,
    map: WordMap = None,
    case_sensitive: bool = False,
    normalize_text: bool = False,
    seed: int = 0,
) -> Combination:
    """Combine recognisers' outputs word by word, as `wfstfeat rover` does.

    `systems` is a list, or a mapping from names. Each system is anything that `score` takes as a
    hypothesis. In a list, a file is named after itself, and the others are `system1`, `system2` and
    so on. The keywords are the command's options, and `tune` is a reference to tune the weights on.

    >>> import wfstfeat
    >>> wfstfeat.rover(["the cat sat", "a cat sat", "the cat sad"]).text
    'the cat sat'
    """
    given, comparison = as_weights(weights), as_comparison(map, case_sensitive, normalize_text)
    align = checks.one_of(align, "align", ("times", "words", "nist"))
    lm, seed = checks.optional_path(lm, "lm"), checks.whole_number(seed, "seed", 0)
    mapping = Calibration.read(checks.optional_path(calibration, "calibration"))
    read = _read_systems(systems, comparison)
    names = list(read.ctms)
    rule = _rule(method, alpha, null_confidence, names if align == "nist" else [])

    # Normalised words are in their compared forms already.
    compared = Comparison(case_sensitive=True) if comparison.normalizes else comparison
    outputs = outputs_of(read.ctms, read.labels, compared)
    if align == "nist":
        from wfstfeat.combination.nist_alignment import align_in_order

        slots = align_in_order(outputs, names)
    else:
        wanted = [name for name in names if rule or tune is not None or given.get(name)]
        slots = align_outputs(outputs, outputs.is_timed and align == "times", wanted)
    left_out = {name: 0.0 for name in names if name not in slots.outputs.names}
    combiner = Rover(slots, rule, lm, {n: w for n, w in given.items() if n not in left_out})
    if tune is not None:
        from wfstfeat.combination.tuning import tuned_weights

        combiner.weights = tuned_weights(combiner, _reference(tune, read), comparison, seed)
    used = dict(sorted((combiner.weights | left_out).items()))
    log.info(f"weights: {format_weights(used)}")
    return Combination(combiner.combined(mapping), used, outputs.is_timed, read.listing.ids)
