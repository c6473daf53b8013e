"""Choosing the utterances, and filling the page."""

from collections.abc import Mapping, Sequence
from itertools import chain, combinations, islice
from typing import NamedTuple

import jinja2

from wfstfeat._ext.edits import Edit
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.evaluation import figures
from wfstfeat.evaluation.alignment import Step
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.pairing import Reference
from wfstfeat.evaluation.passages import Passage
from wfstfeat.formats.transcripts.hypotheses import TimedWord
from wfstfeat.pictures.spectrogram import MOST_SECONDS
from wfstfeat.report.alternatives import Alternative, find_alternatives, presets, sliders
from wfstfeat.report.media import Media
from wfstfeat.report.systems import System

_CONFUSIONS = 10


class Track(NamedTuple):
    """One system's hypothesis for an utterance."""

    name: str
    steps: list[Step]
    errors: int
    words: list[tuple[TimedWord, bool]]  # those with times, and whether each is wrong


class Card(NamedTuple):
    passage: Passage
    seconds: float
    tracks: list[Track]
    media: Media | None
    alternatives: list[Alternative]
    unknown: list[str]  # reference words that the lattices' vocabulary lacks


def choose_utterances(
    systems: Sequence[System], named: Sequence[str], n_worst: int, n_changed: int
) -> list[int]:
    """Choose the named utterances, the last system's worst, and those that changed most."""
    first, last = systems[0].scores, systems[-1].scores
    figures.require_same_utterances([system.scores for system in systems])
    places = {passage.id: place for place, passage in enumerate(last.passages)}
    if unknown := [key for key in named if key not in places]:
        raise WfstfeatError(f"the reference has no utterance {unknown[0]}, only {some_of(places)}")
    errors = [counts.errors for counts in last.counts]
    changes = [abs(counts.errors - now) for counts, now in zip(first.counts, errors, strict=True)]
    chosen = [places[key] for key in named]
    for sizes, count in ((errors, n_worst), (changes, n_changed)):
        ranked = sorted(enumerate(sizes), key=lambda pair: -pair[1])
        chosen += [place for place, size in ranked[:count] if size]
    return list(dict.fromkeys(chosen or ([0] if n_worst else [])))


def _track(system: System, place: int) -> Track:
    scores = system.scores
    steps = scores.alignments[place]
    wrong = {s.hypothesis.source for s in steps if s.hypothesis and s.edit != Edit.CORRECT}
    judged = [(word, source in wrong) for source, word in system.words(place).items()]
    return Track(system.name, steps, scores.counts[place].errors, judged)


def render_page(
    reference: Reference,
    systems: Sequence[System],
    comparison: Comparison,
    places: Sequence[int],
    media: Mapping[str, Media],
    n_paths: int,
    seed: int,
) -> str:
    """Render the report. The alternative paths come from the last system that has lattices."""
    ranker = next((system for system in reversed(systems) if system.weights), systems[-1])
    vocabulary = [one.schema.words for one in islice(ranker.lattices.values(), 1)]
    known, cards = set(comparison.forms(chain(*vocabulary))), []
    for place in places:
        passage, alternatives = systems[-1].scores.passages[place], []
        if lattice := ranker.lattices.get(passage.id):
            alternatives = find_alternatives(
                lattice, passage, systems, n_paths, reference.rules, comparison
            )
        tracks = [_track(system, place) for system in systems]
        end = max((word.end for track in tracks for word, _ in track.words), default=0)
        seconds = heard.seconds if (heard := media.get(passage.id)) else min(end, MOST_SECONDS)
        missed = (
            s.reference.text for s in tracks[-1].steps if s.edit and s.reference and alternatives
        )
        unknown = list(dict.fromkeys(word for word in missed if word not in known))
        cards.append(Card(passage, seconds, tracks, heard, alternatives, unknown))
    lists = [card.alternatives for card in cards if card.alternatives]
    names, pairs = [system.name for system in systems], [system.scores for system in systems]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html").render(
        reference=reference.path,
        systems={s.name: figures.describe(s.scores, _CONFUSIONS, False, seed) for s in systems},
        comparisons=list(zip(combinations(names, 2), figures.compare(pairs, seed), strict=True)),
        cards=cards,
        ranker=ranker.name,
        sliders=sliders(ranker.weights, lists) if lists else [],
        presets=presets(systems, list(ranker.weights)),
        n_paths=n_paths,
        most_seconds=MOST_SECONDS,
        edits=[edit.name.lower() for edit in Edit],
    )
