"""FST algorithms from OpenFst. Only graph building imports this.

They come through pynini if it is installed, and otherwise through kaldifst, which has wheels for
more platforms. The two may number states differently, but give each path the same labels and cost.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from wfstfeat.arrays import Doubles, Floats, floats, ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.toolkits.openfst import Fst, fst_from_bytes, fst_to_bytes
from wfstfeat.graph.minimize import minimized

# Determinization rounds residual weights to this step. OpenFst's default of 1/1024 would cause
# visible errors in the `lm` column.
_DELTA = 2.0**-18


class _Pynini:
    def __init__(self) -> None:
        import pywrapfst

        self._library: Any = pywrapfst

    def _theirs(self, fst: Fst) -> Any:
        return self._library.Fst.read_from_string(fst_to_bytes(fst))

    def ours(self, fst: Any) -> Fst:
        return fst_from_bytes(fst.write_to_string(), "pynini's result")

    def compose(self, left: Fst, right: Fst) -> Any:
        sorted_left = self._theirs(left).arcsort("olabel")
        return self._library.compose(sorted_left, self._theirs(right).arcsort("ilabel"))

    def compose_and_determinize(self, left: Fst, right: Fst) -> Any:
        # The variable is reused so that each large FST is freed as soon as the next is made.
        fst = self._library.arcmap(self.compose(left, right), map_type="to_log64")
        fst = self._library.determinize(fst, delta=_DELTA)
        return self._library.arcmap(fst, map_type="to_std")

    def simplify_acceptor(self, fst: Fst) -> Fst:
        simple = self._theirs(fst).rmepsilon()
        encoder = self._library.EncodeMapper("standard", encode_labels=True, encode_weights=True)
        simple = self._library.determinize(simple.encode(encoder))
        return self.ours(simple.minimize().decode(encoder))


@contextmanager
def _transfer_file() -> Iterator[tuple[Path, bytes]]:
    """kaldifst exchanges FSTs only through files. Yield one, and its name as C++ wants it."""
    try:
        with TemporaryDirectory() as folder:
            path = Path(folder, "fst")
            yield path, str(path).encode("mbcs") if sys.platform == "win32" else bytes(path)
    except (OSError, UnicodeError) as error:
        raise WfstfeatError(
            f"kaldifst cannot use a temporary file ({error}); "
            "set TMPDIR to a folder with a plain name and enough room"
        ) from None


class _Kaldifst:
    def __init__(self) -> None:
        import kaldifst

        self._library: Any = kaldifst

    def _theirs(self, fst: Fst) -> Any:
        with _transfer_file() as (path, name):
            path.write_bytes(fst_to_bytes(fst))
            if (result := self._library.StdVectorFst.read(name)) is None:
                raise OSError("it cannot be read")
            return result

    def ours(self, fst: Any) -> Fst:
        with _transfer_file() as (path, name):
            if not fst.write(name):
                raise OSError("it cannot be written")
            return fst_from_bytes(path.read_bytes(), "kaldifst's result")

    def compose(self, left: Fst, right: Fst) -> Any:
        sorted_left, sorted_right = self._theirs(left), self._theirs(right)
        self._library.arcsort(sorted_left, "olabel")
        self._library.arcsort(sorted_right, "ilabel")
        return self._library.compose(sorted_left, sorted_right)

    def compose_and_determinize(self, left: Fst, right: Fst) -> Any:
        fst = self.compose(left, right)
        self._library.determinize_star(fst, delta=_DELTA, use_log=True)
        return fst

    def simplify_acceptor(self, fst: Fst) -> Fst:
        """kaldifst has no EncodeMapper, so the costs are encoded here."""
        simple = self._theirs(fst)
        self._library.rmepsilon(simple)
        encoded, codes = _encoded(self.ours(simple))
        simple = self._library.determinize(self._theirs(encoded))
        self._library.minimize(simple)
        return _decoded(self.ours(simple), codes)


def _encoded(acceptor: Fst) -> tuple[Fst, Doubles]:
    """Return an unweighted acceptor whose label k stands for the (label, cost) in row k - 1.

    The acceptor has no epsilons, so label 0 can mark a final cost, on an arc to a new final state.
    """
    finals, end = np.flatnonzero(acceptor.final_costs < np.inf), acceptor.n_states
    labels = np.pad(acceptor.inputs, (0, len(finals)))
    costs = np.append(acceptor.costs, acceptor.final_costs[finals]) + 0  # Adding 0 turns -0 into 0.
    codes, rows = np.unique(np.column_stack([labels, costs]), axis=0, return_inverse=True)
    sources = ints(np.append(acceptor.sources, finals))
    targets = np.pad(acceptor.targets, (0, len(finals)), constant_values=end)
    final_costs, labels = floats([np.inf] * end + [0]), ints(rows.ravel() + 1)
    free = floats(np.zeros(len(labels)))
    return Fst(acceptor.start, final_costs, sources, targets, labels, labels, free), codes


def _decoded(encoded: Fst, codes: Doubles) -> Fst:
    labels, costs = ints(codes[encoded.inputs - 1, 0]), floats(codes[encoded.inputs - 1, 1])
    is_word = labels > 0
    final_costs = np.full(encoded.n_states, np.inf, np.float32)
    np.minimum.at(final_costs, encoded.sources[~is_word], costs[~is_word])
    is_kept = encoded.final_costs == np.inf  # all but the state that `_encoded` added
    numbers = ints(np.cumsum(is_kept) - 1)
    start = int(numbers[encoded.start]) if encoded.n_states else -1
    sources, targets = numbers[encoded.sources[is_word]], numbers[encoded.targets[is_word]]
    words = labels[is_word]
    return Fst(start, final_costs[is_kept], sources, targets, words, words, costs[is_word])


def _binding() -> _Pynini | _Kaldifst:
    for binding in (_Pynini, _Kaldifst):
        with suppress(ImportError):
            return binding()
    raise WfstfeatError(
        "building a graph needs kaldifst or pynini; run `pip install kaldifst`, or "
        "`conda install -c conda-forge pynini`"
    )


def compose(left: Fst, right: Fst) -> Fst:
    binding = _binding()
    return binding.ours(binding.compose(left, right))


def _rounded(costs: Floats) -> Floats:
    return floats(np.round(costs / _DELTA) * _DELTA + 0)  # Adding 0 turns -0 into 0.


def compose_and_optimize(left: Fst, right: Fst) -> Fst:
    """Compose, determinize and minimize. The composition must have one path for each input.

    Determinization is done in the log semiring, so a prefix costs what all its continuations are
    worth together, which is the look-ahead that prunes best. The costs of whole paths do not
    change.
    """
    binding = _binding()
    fst = binding.ours(binding.compose_and_determinize(left, right))
    return minimized(replace(fst, costs=_rounded(fst.costs), final_costs=_rounded(fst.final_costs)))


def simplify_acceptor(fst: Fst) -> Fst:
    """Remove epsilons, then determinize and minimize with the costs encoded as labels.

    Unlike weighted determinization, this always terminates.
    """
    return _binding().simplify_acceptor(replace(fst, output_symbols={}))
