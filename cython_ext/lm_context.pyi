from collections.abc import Sequence

def reader_in_context(
    inner: object, begins_sentence: bool, history: Sequence[int], ends_sentence: bool
) -> object: ...
