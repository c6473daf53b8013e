"""What ships with the package: grammars, feature tables and phone maps."""

from pathlib import Path

from wfstfeat.errors import WfstfeatError

FOLDER = Path(__file__).parent


def shipped(suffix: str) -> list[str]:
    return sorted(path.stem for path in FOLDER.glob(f"*{suffix}"))


def resolve(path: Path, suffix: str) -> Path:
    """The user's file if there is one, or else the shipped one of that name."""
    name, names = str(path).removesuffix(suffix), shipped(suffix)
    if name in names and not path.is_file():
        return FOLDER / f"{name}{suffix}"
    if not path.exists():
        raise WfstfeatError(f"{path}: is no file, nor one of the shipped {', '.join(names)}")
    return path
