"""The options for reading other tools' lattices."""

from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import uncompressed_name
from wfstfeat.formats.storage.specifiers import specifier_of


class Foreign(NamedTuple):
    """The symbol tables, model and timing that other tools do not store with their lattices."""

    words: Path | None = None
    kaldi_model: Path | None = None
    kaldi_phones: Path | None = None
    slf_times: str | None = None
    frame_shift: float | None = None

    def phones_of(self, model: Path) -> Path:
        nearby = (Path(path.parent, "phones.txt") for path in (self.words, model) if path)
        if not (phones := self.kaldi_phones or next(filter(Path.exists, nearby), None)):
            raise WfstfeatError(f"{model}: has no phones.txt beside it; give --kaldi-phones")
        return phones


def is_script(path: Path) -> bool:
    """Whether the file is an index of Kaldi's, by its prefix or else by its name."""
    table = specifier_of(path).table
    return table == "scp" if table else uncompressed_name(path).suffix.lower() == ".scp"
