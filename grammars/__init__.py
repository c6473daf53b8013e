"""Grammars that ship with the package, and a lexicon of their words."""

from pathlib import Path

FOLDER = Path(__file__).parent
LEXICON = FOLDER / "english.dic"


def shipped_grammars() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.jsgf"))}
