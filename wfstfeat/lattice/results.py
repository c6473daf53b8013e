"""Printing the words of lattices, and storing the lattices."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.calibration import Calibration
from wfstfeat.formats.files import is_standard_output, open_output
from wfstfeat.formats.hypotheses import FORMATS, Hypothesis
from wfstfeat.lattice.archive import write_lattices
from wfstfeat.lattice.lattice import Lattice, Schema, end_to_end

Outcome = tuple[bytes, Lattice | None]  # of an utterance: what is printed, and what is stored


class Printer(NamedTuple):
    output_format: str = "text"
    phones: bool = False
    least_risk: bool = False
    calibration: Calibration | None = None  # None for no confidences

    @classmethod
    def of(cls, output_format: str, phones: bool, least_risk: bool, path: Path | None) -> "Printer":
        """Words have confidences wherever the format has room for them."""
        has_room = output_format in ("ctm", "json") and not phones
        if path and not has_room:
            raise WfstfeatError("--calibration: needs --format ctm or json, and no --phones")
        return cls(output_format, phones, least_risk, Calibration.read(path) if has_room else None)

    @property
    def needs_rivals(self) -> bool:
        return self.least_risk or self.calibration is not None

    def words_of(self, lattice: Lattice) -> Hypothesis:
        if not self.needs_rivals:
            return lattice.best()
        from wfstfeat.lattice.consensus import ConfusionNetwork, Voter, best_with_confidences

        if self.least_risk:
            return self.calibrated(ConfusionNetwork.of_least_risk([Voter(lattice)]).hypothesis())
        return self.calibrated(best_with_confidences(lattice))

    def calibrated(self, found: Hypothesis) -> Hypothesis:
        if not self.calibration:
            return found
        posteriors = np.array([word.confidence for word in found.words])
        return found.with_confidences(self.calibration(posteriors).tolist())

    def format(self, found: Hypothesis) -> bytes:
        return FORMATS[self.output_format](found.as_phones() if self.phones else found).encode()

    def outcome(self, pieces: Iterable[Lattice], stores: bool) -> Outcome:
        """Of one utterance's pieces. Unless they are stored, only one is held at a time."""
        found, kept = [], []
        for piece in pieces:
            found.append(self.words_of(piece))
            kept += [piece] if stores else []
        return self.format(Hypothesis.joined(found)), end_to_end(kept) if stores else None


def write_results(
    outcomes: Iterable[Outcome], schema: Schema, output: Path | None, archive: Path | None
) -> None:
    if archive and (
        archive == output or (is_standard_output(archive) and is_standard_output(output))
    ):
        raise WfstfeatError(
            f"{archive}: cannot take the lattices and the words; name another in -o"
        )
    with ExitStack() as outputs:
        text = outputs.enter_context(open_output(output))
        store = archive and outputs.enter_context(write_lattices(archive, schema))
        for printed, lattice in outcomes:
            text.write(printed)
            text.flush()
            if store and lattice:
                store(lattice)
