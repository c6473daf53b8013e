"""Printing each lattice's best path, and storing the lattices."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.files import is_standard_output, open_output
from wfstfeat.formats.hypotheses import FORMATS
from wfstfeat.lattice.archive import write_lattices
from wfstfeat.lattice.lattice import Lattice, Schema


def write_results(
    lattices: Iterable[Lattice],
    schema: Schema,
    output: Path | None,
    output_format: str,
    phones: bool,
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
            best = lattice.best()
            text.write(FORMATS[output_format](best.as_phones() if phones else best).encode())
            text.flush()
            if store:
                store(lattice)
