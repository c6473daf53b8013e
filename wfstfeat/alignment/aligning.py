"""Aligning utterances with their transcripts, from any kind of acoustics."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from wfstfeat.acoustics.scorers.gmm import ScoreBlock
from wfstfeat.acoustics.sources import Acoustics
from wfstfeat.alignment.boundaries import Timing
from wfstfeat.alignment.one_path import lattice_of
from wfstfeat.alignment.phone_graphs import PhoneGraph, Pronouncer, phone_graph
from wfstfeat.alignment.search import Path, best_path
from wfstfeat.alignment.text import Written, is_tag, written_words
from wfstfeat.alignment.topologies import Topology
from wfstfeat.alignment.verdicts import (
    POOR_FIT,
    Verdict,
    judge,
    overall_confidence,
    report,
    with_forced_times,
    with_misfits,
)
from wfstfeat.arrays import Floats, floats
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.failures import surviving
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.transcripts.hypotheses import Hypothesis
from wfstfeat.lattice.lattice import Lattice

log = logging.getLogger(__name__)

_SHORT_SECONDS = 40  # The scores of so short a recording are kept, for a second search.


class Aligned(NamedTuple):
    hypothesis: Hypothesis
    lattice: Lattice


@dataclass(frozen=True)
class AlignmentSystem:
    """Threads share it, and it can be pickled."""

    acoustics: Acoustics
    topology: Topology
    pronouncer: Pronouncer
    timing: Timing

    def align_all(
        self, utterances: Sequence[Utterance], texts: Sequence[str], jobs: int = 1
    ) -> Iterator[Aligned]:
        """Align each utterance with its text, and warn of the places where the two differ."""
        read = self.acoustics.reader(utterances, utterances, jobs)
        transcripts = [written_words(text, self.pronouncer.lexicon) for text in texts]
        graphs = self._phone_graphs(transcripts)

        def align(job: tuple[Utterance, list[Written]]) -> Aligned:
            return self._align(job[0], map(floats, read(job[0])), job[1], graphs)

        work = zip(utterances, transcripts, strict=True)
        return _reported(one for _, one in surviving(align, work, lambda job: job[0].id, jobs))

    def align_scores(
        self, utterance: Utterance, blocks: Iterable[ScoreBlock], text: str
    ) -> Aligned:
        """`utterance` only names the scores."""
        words = written_words(text, self.pronouncer.lexicon)
        graphs = self._phone_graphs([words])
        [aligned] = _reported([self._align(utterance, map(floats, blocks), words, graphs)])
        return aligned

    def _phone_graphs(self, transcripts: Sequence[Sequence[Written]]) -> dict[str, PhoneGraph]:
        """Spell all the words, so that a bad lexicon is refused before there is any output."""
        counts = Counter(word.text for words in transcripts for word in words)
        graphs = {text: phone_graph(text, self.pronouncer) for text in counts}
        lexicon = self.pronouncer.lexicon
        said = (part for graph in graphs.values() for way in graph.readings[:1] for part in way)
        lexicon.report_guesses(said)
        unknown = {w: n for w, n in counts.most_common() if not (graphs[w].readings or is_tag(w))}
        if unknown:
            log.warning(
                f"{sum(unknown.values())} of {counts.total()} spoken words are not in "
                f"{lexicon.path}, and take the garbage model: "
                f"{some_of(f'{word} ({n})' for word, n in unknown.items())}; write them out in "
                "words, or add them with --pronunciations"
            )
        return graphs

    def _search(
        self, blocks: Iterable[Floats], words: Sequence[Written], spoken: Sequence[PhoneGraph]
    ) -> tuple[Path, Verdict]:
        """In a short recording, words that only sound different still get times and phones.

        They may well be right, and only be said in a way that the model or the lexicon lacks.
        """
        topology, frame_shift = self.topology, self.acoustics.frame_shift
        texts, begins = [word.text for word in words], [word.begins_sentence for word in words]
        rest = iter(blocks)
        head, is_whole = _first_blocks(rest, _SHORT_SECONDS / frame_shift)
        path = best_path(chain(head, rest), spoken, begins, topology, frame_shift)
        verdict = judge(path, texts, topology, frame_shift)
        if is_whole and {one.kind for one in verdict.mismatches} == {"different"}:
            forced = best_path(head, spoken, begins, topology, frame_shift, is_forced=True)
            if timed := with_forced_times(verdict, judge(forced, texts, topology, frame_shift)):
                return forced, timed
        return path, verdict

    def _align(
        self,
        utterance: Utterance,
        blocks: Iterable[Floats],
        words: Sequence[Written],
        graphs: dict[str, PhoneGraph],
    ) -> Aligned:
        topology, frame_shift = self.topology, self.acoustics.frame_shift
        texts, place = [word.text for word in words], f"{utterance.path}: {utterance.id}"
        spoken = [graphs[text] for text in texts]
        path, verdict = self._search(blocks, words, spoken)
        if not (n_frames := len(path.garbage)):
            raise WfstfeatError(f"{place} is shorter than one frame; leave it out")
        # Too much text is no error if the recording is a part of it.
        if verdict.explained < POOR_FIT and n_frames < sum(
            topology.fewest_frames(word.usual) for word in spoken
        ):
            raise WfstfeatError(
                f"{place} has more words than fit in its recording; correct it or leave it out"
            )
        lattice = lattice_of(path, texts, topology, utterance.origin, frame_shift)
        timed, skipped = self.timing.settle(verdict, utterance, n_frames * frame_shift)
        mismatches = with_misfits(timed, skipped)
        found = Hypothesis(
            lattice.origin,
            lattice.end_seconds,
            tuple(timed),
            dict(zip(lattice.schema.weights, lattice.costs.sum(0, float).tolist(), strict=True)),
            complete=True,
            confidence=overall_confidence(timed, mismatches),
            mismatches=mismatches,
        )
        return Aligned(found, lattice)


def _first_blocks(blocks: Iterator[Floats], n_frames: float) -> tuple[list[Floats], bool]:
    """Read just over `n_frames`, and tell whether the blocks ended before that."""
    head = []
    for block in blocks:
        head.append(block)
        if (n_frames := n_frames - len(block)) < 0:
            return head, False
    return head, True


def _reported(results: Iterable[Aligned]) -> Iterator[Aligned]:
    for aligned in results:
        report(aligned.hypothesis)
        yield aligned
