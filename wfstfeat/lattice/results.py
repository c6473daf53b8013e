"""Printing the words of each lattice, and storing the lattices."""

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
from wfstfeat.lattice.lattice import Lattice, Schema


class Printer(NamedTuple):
    output_format: str
    phones: bool
    least_risk: bool
    calibration: Calibration | None  # None for no confidences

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
            return ConfusionNetwork.of_least_risk([Voter(lattice)]).hypothesis()
        return best_with_confidences(lattice)

    def format(self, found: Hypothesis) -> bytes:
        if self.calibration:
            posteriors = np.array([word.confidence for word in found.words])
            found = found.with_confidences(self.calibration(posteriors).tolist())
        return FORMATS[self.output_format](found.as_phones() if self.phones else found).encode()


def write_results(
    lattices: Iterable[Lattice],
    schema: Schema,
    printer: Printer,
    output: Path | None,
    archive: Path | None,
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
        for lattice in lattices:
            text.write(printer.format(printer.words_of(lattice)))
            text.flush()
            if store:
                store(lattice)
