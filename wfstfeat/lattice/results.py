"""Printing the words of lattices, and storing the lattices."""

import logging
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.calibration import Calibration
from wfstfeat.formats.storage.outputs import is_standard_output
from wfstfeat.formats.transcripts.hypotheses import Hypothesis
from wfstfeat.formats.transcripts.word_output import UNTIMED_FORMATS, word_writer
from wfstfeat.lattice.archive import write_lattices
from wfstfeat.lattice.lattice import Lattice, Schema, end_to_end

log = logging.getLogger(__name__)

Outcome = tuple[Hypothesis, Lattice | None]  # of an utterance: what is printed, and what is stored


def needs_phones(output_format: str) -> bool:
    """Whether the words must carry their phones to be printed in this format."""
    return output_format not in ("text", "trn", "stm", "ctm")


class Printer(NamedTuple):
    phones: bool = False
    mbr: bool = False
    calibration: Calibration | None = None  # None for no confidences
    times_phones: bool = True  # whether words carry their phones

    @classmethod
    def of(cls, output_format: str, phones: bool, mbr: bool, path: Path | None) -> "Printer":
        """Words have confidences wherever the format has room for them."""
        has_room = output_format in ("ctm", "json") and not phones
        if path and not has_room:
            raise WfstfeatError("--calibration: needs --format ctm or json, and no --phones")
        times_phones = phones or needs_phones(output_format)
        return cls(phones, mbr, Calibration.read(path) if has_room else None, times_phones)

    @property
    def needs_lattice(self) -> bool:
        return self.mbr or self.calibration is not None

    def words_of(self, lattice: Lattice) -> Hypothesis:
        if not self.needs_lattice:
            return lattice.hypothesis(lattice.best_arcs(), with_phones=self.times_phones)
        from wfstfeat.lattice.consensus import ConfusionNetwork, Voter, best_with_confidences

        if self.mbr:
            found = lattice.tagged(ConfusionNetwork.by_mbr([Voter(lattice)]).hypothesis())
        else:
            found = best_with_confidences(lattice, with_phones=self.times_phones)
        if lattice.garbage_costs is not None:
            from wfstfeat.lattice.fit import weighed_against_garbage

            found = weighed_against_garbage(found, lattice, lattice.garbage_costs)
        return self.calibrated(found, lattice.schema.calibration)

    def calibrated(self, found: Hypothesis, own: tuple[float, float] | None = None) -> Hypothesis:
        """The lattice's `own` calibration comes first, because the user's was fitted after it."""
        if not self.calibration:
            return found
        posteriors = np.array([word.confidence for word in found.words])
        if own:
            posteriors = Calibration(*own)(posteriors)
        return found.with_confidences(self.calibration(posteriors).tolist())

    def outcome(self, pieces: Iterable[Lattice], stores: bool) -> Outcome:
        """Of one utterance's pieces. Unless they are stored, only one is held at a time."""
        found, kept = [], []
        for piece in pieces:
            found.append(self.words_of(piece))
            kept += [piece] if stores else []
        whole = Hypothesis.joined(found)
        return whole.as_phones() if self.phones else whole, end_to_end(kept) if stores else None


def check_times(schema: Schema, output_format: str) -> None:
    if output_format in UNTIMED_FORMATS:
        return
    if schema.word_times == "none" and output_format != "json":
        raise WfstfeatError(f"the lattices have no times for {output_format}; give --format text")
    if schema.word_times == "none":
        log.warning("the lattices have no times, so each arc counts as one frame")
    elif schema.word_times == "approximate":
        log.warning(
            "word times are approximate, as "
            + (
                "the phones do not mark where each word begins"
                if len(schema.phones) > 1
                else "the lattices have no phones; for Kaldi's, give --kaldi-model"
            )
        )


def check_apart(archive: Path | None, output: Path | None) -> None:
    if archive and (
        archive == output or (is_standard_output(archive) and is_standard_output(output))
    ):
        raise WfstfeatError(
            f"{archive}: cannot take the lattices and the words; name another in -o"
        )


def write_results(
    outcomes: Iterable[Outcome],
    schema: Schema,
    output: Path | None,
    output_format: str,
    archive: Path | None = None,
    n_recordings: int | None = None,
) -> None:
    check_times(schema, output_format)
    with ExitStack() as outputs:
        write = outputs.enter_context(word_writer(output, output_format, n_recordings))
        store = archive and outputs.enter_context(write_lattices(archive, schema))
        for found, lattice in outcomes:
            write(found)
            if store and lattice:
                store(lattice)
