"""Finding the recordings that a list names."""

import os
import unicodedata
from pathlib import Path

from wfstfeat.data_prep.corpus import native_first
from wfstfeat.formats.speech.sound import AUDIO_SUFFIXES
from wfstfeat.formats.transcripts.segments import without_audio_suffix


def without_suffix(name: str) -> str:
    return without_audio_suffix(name.replace("\\", "/").removeprefix("./"))


class Recordings:
    """The audio files in a list's folder, by each name that the list might use."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._by_name: dict[str, Path] = {}
        for depth in ("*", "*/*", "*/*/*"):
            for path in sorted(folder.glob(depth), key=native_first):
                if path.suffix.lower() in AUDIO_SUFFIXES:
                    parts = path.relative_to(folder).with_suffix("").parts
                    for first in range(len(parts)):
                        name = unicodedata.normalize("NFC", "/".join(parts[first:]))
                        self._by_name.setdefault(name, path)

    def find(self, cell: str) -> Path | None:
        """A path that leads nowhere may be from another machine, so its last parts are tried."""
        if (name := without_suffix(cell)) in self._by_name:
            return self._by_name[name]
        if name == cell and "/" not in name:
            return None
        path = self._folder / os.path.expanduser(cell.replace("\\", "/"))  # noqa: PTH111
        if os.path.isfile(path):  # noqa: PTH113  (pathlib raises for a long text or an odd ~)
            return path
        parts = name.split("/")
        is_absolute = parts[0] in ("", "~") or parts[0].endswith(":")
        tails = ("/".join(parts[first:]) for first in range(1, len(parts) * is_absolute))
        return next((self._by_name[tail] for tail in tails if tail in self._by_name), None)

    def names(self, cells: list[str]) -> list[str]:
        """Return the cells without suffixes, and long paths without the folders that all share."""
        names = [without_suffix(cell) for cell in cells]
        folders = [name.split("/")[:-1] for name in names if name not in self._by_name]
        n_shared = len(os.path.commonprefix(folders))  # noqa: RUF071
        return [n if n in self._by_name else "/".join(n.split("/")[n_shared:]) for n in names]
