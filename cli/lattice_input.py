"""The argument and the options of every command that reads lattices."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from wfstfeat.cli import options

if TYPE_CHECKING:
    from wfstfeat.lattice.archive import Lattices

_FOREIGN = ("words", "kaldi_model", "kaldi_phones", "slf_times", "frame_shift")
_OPTIONS = options.together(
    click.option("--words", type=options.PATH, help="words.txt, for Kaldi's or OpenFst's numbers."),
    click.option(
        "--kaldi-model",
        type=options.PATH,
        help="final.mdl, which gives Kaldi's lattices their phones and true word times.",
    ),
    click.option(
        "--kaldi-phones",
        type=options.PATH,
        show_default="beside --words or the model",
        help="That model's phones.txt.",
    ),
    click.option(
        "--slf-times",
        type=click.Choice(["start", "end"]),
        show_default="start if it looks like Sphinx's",
        help="Which time of its word an SLF node has.",
    ),
    options.frame_shift("from the files of a Kaldi system, else 0.01"),
    options.keep_going,
)


class LatticeInput(NamedTuple):
    """The files named on the command line, and the options for reading other tools' lattices."""

    arguments: Sequence[str]
    foreign: dict[str, Any]

    @property
    def words(self) -> Path | None:
        return self.foreign.get("words")

    def open(self, weights: str | None = None, only: Path | None = None) -> "Lattices":
        from wfstfeat.api.lattices import open_files

        paths = [only] if only else list(map(options.typed_path, self.arguments))
        return open_files(paths, weights=weights, **self.foreign)

    def archive_for(self, lattices: "Lattices", output: Path) -> AbstractContextManager[Path]:
        """Where to write what is made from `lattices`, for an `output` that may be Kaldi's."""
        from wfstfeat.exchange.exporting import archive_for
        from wfstfeat.exchange.foreign import Foreign

        return archive_for(lattices, output, Foreign(**self.foreign))


def named_lattice_input(metavar: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """The command gets the argument and options as `source`. Put this decorator last."""
    paths = click.argument("paths", metavar=metavar, nargs=-1, required=True, type=options.SPEC)

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def gathered(paths: tuple[str, ...], **arguments: Any) -> None:
            given = {name: value for name in _FOREIGN if (value := arguments.pop(name))}
            if "kaldi_model" not in given:
                options.refuse_given(["kaldi_phones"], "needs --kaldi-model")
            command(source=LatticeInput(paths, given), **arguments)

        return paths(_OPTIONS(gathered))

    return decorate


def lattice_input(command: Callable[..., None]) -> Callable[..., None]:
    """For a command without the options for audio, which include --allow-commands."""
    return options.allow_commands(named_lattice_input("LATTICES...")(command))
