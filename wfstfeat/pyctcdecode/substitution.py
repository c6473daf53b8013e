"""Answering `import pyctcdecode`, for libraries whose imports the user cannot change."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec

from wfstfeat.pyctcdecode.misuse import MisuseError

_MODULES = ("", ".alphabet", ".constants", ".decoder", ".language_model")


def replace_pyctcdecode() -> None:
    """Make `import pyctcdecode` give this package, in this process.

    transformers also demands that `kenlm` can be imported, though it uses nothing of it. If that
    is not installed, an empty module takes its name.
    """
    if sys.modules.get("pyctcdecode") not in (None, sys.modules[__package__]):
        raise MisuseError("pyctcdecode is already imported; call replace_pyctcdecode() before that")
    for suffix in _MODULES:
        sys.modules[f"pyctcdecode{suffix}"] = import_module(f"{__package__}{suffix}")
    if not (sys.modules.get("kenlm") or find_spec("kenlm")):
        sys.modules["kenlm"] = module_from_spec(ModuleSpec("kenlm", None))
    # transformers remembers which packages it has looked for.
    lookups = sys.modules.get("transformers.utils.import_utils")
    for name in ("is_pyctcdecode_available", "is_kenlm_available"):
        if forget := getattr(getattr(lookups, name, None), "cache_clear", None):
            forget()
