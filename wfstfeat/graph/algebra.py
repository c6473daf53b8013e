"""FST algebra, by pynini's binding of OpenFst. Only graph building imports this."""

from typing import Literal, cast

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.openfst import Fst, fst_from_bytes, fst_to_bytes

try:
    import pywrapfst
except ImportError:
    raise WfstfeatError(
        "building a graph needs pynini; install it with `conda install -c conda-forge pynini`"
    ) from None

OpenFst = pywrapfst.MutableFst

# Residual weights are rounded to this. OpenFst's 1/1024 would show in the `lm` column.
_DELTA = 2.0**-18


def to_openfst(fst: Fst) -> OpenFst:
    return cast(OpenFst, pywrapfst.Fst.read_from_string(fst_to_bytes(fst)))


def from_openfst(fst: OpenFst) -> Fst:
    return fst_from_bytes(pywrapfst.convert(fst, "const").write_to_string(), "OpenFst's result")


def compose(left: Fst, right: OpenFst) -> OpenFst:
    return pywrapfst.compose(to_openfst(left).arcsort("olabel"), right.arcsort("ilabel"))


def _mapped(fst: OpenFst, how: Literal["to_log64", "to_std", "quantize"]) -> OpenFst:
    return cast(OpenFst, pywrapfst.arcmap(fst, map_type=how, delta=_DELTA))


def _minimized(fst: OpenFst, *, determinize: bool) -> OpenFst:
    """Treats an arc's labels and cost as one symbol, so that none of them moves."""
    encoder = pywrapfst.EncodeMapper(fst.arc_type(), encode_labels=True, encode_weights=True)
    fst.encode(encoder)
    if determinize:
        fst = pywrapfst.determinize(fst)
    return fst.minimize().decode(encoder)


def optimize(fst: OpenFst) -> OpenFst:
    """Determinize and minimize an FST that has one path for each input.

    In the log semiring, a prefix then costs what all its continuations are worth together, which
    is the look-ahead that prunes best. Path costs stay as they are.
    """
    fst = pywrapfst.determinize(_mapped(fst, "to_log64"), delta=_DELTA)
    fst = _mapped(fst, "to_std")
    fst = _mapped(fst, "quantize")
    return _minimized(fst, determinize=False)


def simplify_acceptor(fst: Fst) -> Fst:
    """Without epsilons, and as small as it gets with the costs in place. This always ends."""
    simple = _minimized(to_openfst(fst).set_output_symbols(None).rmepsilon(), determinize=True)
    return from_openfst(simple)
