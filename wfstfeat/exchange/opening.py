"""Opening lattice files, whether they are ours, Kaldi's, HTK's or OpenFst's."""

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.exchange.foreign import Foreign, is_script
from wfstfeat.formats.storage.container import kind_of
from wfstfeat.formats.storage.files import rereadable, uncompressed_name
from wfstfeat.lattice.archive import LatticeArchive, Lattices, Shards

_SUFFIXES = (".slf", ".lat", ".fst")
_KALDI_JOB = re.compile(r"lat(\.\d+\.(ark|txt|scp)|\.[^.]+)?")  # without .gz
_NOT_LATTICES = (".log", ".int", ".mdl")


def lattices_in(folder: Path) -> list[Path]:
    """The folder's lat.1.gz, lat.2.gz and so on, or else its files with a lattice's suffix.

    An index is followed only if the folder has none of the archives that it could point into.
    """
    paths = [path for path in folder.glob("[!.]*") if path.is_file()]
    names = {path: uncompressed_name(path) for path in paths if path.suffix not in _NOT_LATTICES}
    jobs = [path for path, name in names.items() if _KALDI_JOB.fullmatch(name.name)]
    jobs.sort(key=lambda path: (len(path.name), path))
    others = sorted(
        path
        for path, name in names.items()
        if any(suffix.lower() in _SUFFIXES for suffix in name.suffixes[-2:])
    )
    archives = ([path for path in found if not is_script(path)] for found in (jobs, others))
    return next(filter(None, archives), jobs or others)


def open_lattices(
    paths: Sequence[Path], foreign: Foreign, weights: Mapping[str, float] | None = None
) -> Lattices:
    files = [file for path in paths for file in (lattices_in(path) if path.is_dir() else [path])]
    if not files:
        raise WfstfeatError(f"{paths[0]}: holds no lat.N.gz, .slf, .lat or .fst; name the files")
    with ExitStack() as pipes:
        for file in files:
            pipes.enter_context(rereadable(file))
        ours = [file for file in files if kind_of(file)]
        if 0 < len(ours) < len(files):
            raise WfstfeatError(
                f"{ours[0]}: is ours, and others are not; give those to `lattice convert` first"
            )
        if ours:
            lattices: Lattices = Shards(files) if files[1:] else LatticeArchive(files[0])
        else:
            from wfstfeat.exchange.importing import ImportedLattices

            lattices = ImportedLattices(paths[0], files, foreign)
    lattices.weigh(weights)
    return lattices
