"""The one exception that bad input raises, and help with wording it."""

from collections.abc import Iterable


class WfstfeatError(Exception):
    """Bad input. The message is one line that names the file, the place and the way out.

    >>> import wfstfeat
    >>> try:
    ...     wfstfeat.Recognizer(beam=-1)
    ... except wfstfeat.WfstfeatError as error:
    ...     print(error)
    beam: is -1; give a number above 0
    """


class CommandError(WfstfeatError):
    """A command that stands for a file has failed."""


class FileError(WfstfeatError, OSError):
    """A file cannot be opened. A caller may catch it as either kind of error."""


class MissingFileError(FileError, FileNotFoundError):
    pass


def some_of(names: Iterable[str], limit: int = 8) -> str:
    """The first few names, for a message."""
    listed = list(names)
    rest = f" and {len(listed) - limit} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + rest


def message_of(error: WfstfeatError | OSError) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)
