"""Runs the command as if on another system. Usage: imitate.py darwin|win32 ARGUMENTS.

Only wfstfeat's own modules are deceived. They see that system's name, and for Windows a standard
library without what only POSIX has. The operating system behaves as ever.
"""

import builtins
import codecs
import os
import pathlib
import signal
import sys

POSIX_MODULES = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}
POSIX_NAMES = {
    *("fork", "fstatvfs", "getuid", "killpg", "mkfifo", "posix_fadvise", "pread", "pwrite"),
    *("sched_getaffinity", "set_blocking", "statvfs", "sysconf", "O_NONBLOCK", "O_TMPFILE"),
    *("SIGHUP", "SIGKILL", "SIGPIPE", "MADV_DONTNEED", "MAP_SHARED", "PROT_READ", "PosixPath"),
}
SYSTEM = sys.argv.pop(1)
IS_WINDOWS = SYSTEM == "win32"
real_import = builtins.__import__


def set_wakeup_fd(descriptor):
    """On Windows it accepts a pipe that blocks."""
    os.set_blocking(descriptor, False)
    return signal.set_wakeup_fd(descriptor)


REPLACED = {
    "platform": SYSTEM,
    "set_wakeup_fd": set_wakeup_fd,
    "SIGBREAK": signal.SIGHUP,
    "WindowsPath": pathlib.PosixPath,
}


class Disguised:
    def __init__(self, module):
        vars(self)["_module"] = module

    def __getattr__(self, name):
        if IS_WINDOWS and name in POSIX_NAMES:
            raise AttributeError(f"Windows has no {name}")
        return REPLACED.get(name) or getattr(self._module, name)

    def __setattr__(self, name, value):
        setattr(self._module, name, value)


def deceiving_import(name, importer=None, *arguments, **options):
    module = real_import(name, importer, *arguments, **options)
    if not (importer or {}).get("__name__", "").startswith("wfstfeat"):
        return module
    if IS_WINDOWS and name in POSIX_MODULES:
        raise ImportError(f"Windows has no {name}")
    return Disguised(module) if name in ("mmap", "os", "pathlib", "signal", "sys") else module


if __name__ == "__main__":
    sys.modules["pynini"] = sys.modules["pywrapfst"] = None
    builtins.__import__ = deceiving_import
    if IS_WINDOWS:
        codecs.register(lambda name: codecs.lookup("utf-8") if name == "mbcs" else None)
        sys.stdout.reconfigure(encoding="cp1252", newline="\r\n")
    from wfstfeat.cli.main import main

    main()
