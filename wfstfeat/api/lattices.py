"""Reading lattices from files, and taking them as arguments."""

from collections.abc import Sequence

from wfstfeat.api import checks
from wfstfeat.api.checks import File
from wfstfeat.api.results import Lattice, Result, paths_of
from wfstfeat.api.weights import GivenWeights, as_weights
from wfstfeat.errors import WfstfeatError
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.opening import open_lattices
from wfstfeat.lattice import lattice as internal
from wfstfeat.lattice.archive import Lattices


def as_lattice(value: object, name: str) -> internal.Lattice:
    """A `Result` stands for its lattice."""
    lattice = value.lattice if isinstance(value, Result) else value
    wanted = "a Lattice or a Result; `read_lattices` reads lattices from a file"
    return paths_of(checks.instance(lattice, name, Lattice, wanted))


def open_files(
    path: object,
    *,
    weights: GivenWeights = None,
    words: File | None = None,
    kaldi_model: File | None = None,
    kaldi_phones: File | None = None,
    slf_times: str | None = None,
    frame_shift: float | None = None,
) -> Lattices:
    """Open what `read_lattices` reads. The commands go through it one lattice at a time."""
    foreign = Foreign(
        checks.optional_path(words, "words"),
        checks.optional_path(kaldi_model, "kaldi_model"),
        checks.optional_path(kaldi_phones, "kaldi_phones"),
        None if slf_times is None else checks.one_of(slf_times, "slf_times", ("start", "end")),
        checks.frame_shift(frame_shift),
    )
    if foreign.kaldi_phones and not foreign.kaldi_model:
        raise WfstfeatError("kaldi_phones: needs kaldi_model; give both or neither")
    return open_lattices(checks.paths(path, "path"), foreign, as_weights(weights))


@checks.file_errors()
def read_lattices(
    path: File | Sequence[File],
    *,
    weights: GivenWeights = None,
    words: File | None = None,
    kaldi_model: File | None = None,
    kaldi_phones: File | None = None,
    slf_times: str | None = None,
    frame_shift: float | None = None,
) -> list[Lattice]:
    """Read the lattices in a file, a folder or a list of files: ours, Kaldi's, HTK's or OpenFst's.

    The keywords are the options of `wfstfeat lattice`. `weights` override the stored ones, and the
    others are for other tools' files. The lattices are memory-mapped, so the list is small.

    >>> import wfstfeat
    >>> wfstfeat.Recognizer().decode("examples/synthetic.wav").lattice.save("test.lat")
    >>> [(lattice.id, lattice.best().text) for lattice in wfstfeat.read_lattices("test.lat")]
    [('synthetic', 'ENTER FOUR SEVEN TWO NINE FIVE')]
    """
    lattices = open_files(
        path,
        weights=weights,
        words=words,
        kaldi_model=kaldi_model,
        kaldi_phones=kaldi_phones,
        slf_times=slf_times,
        frame_shift=frame_shift,
    )
    return [Lattice(lattice) for lattice in lattices]
