"""What the command sets up for its whole process: threads, the collector, streams and signals."""

import atexit
import gc
import io
import os
import signal
import sys
from threading import Thread

from wfstfeat._ext.watchdog import enforce_signals

_SECONDS_TO_CLEAN_UP = 0.5
_LAST_WORDS = b"wfstfeat: error: interrupted\n"
if sys.platform == "win32":
    _SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
else:
    _SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_USER_SET_MKL_THREADS = "MKL_NUM_THREADS" in os.environ

_received: list[int] = []


class _Interrupted(BaseException):
    """It unwinds Python, which removes temporary files."""


def _interrupt(number: int, _frame: object) -> None:
    _received.append(number)
    raise _Interrupted


def _interrupt_a_call(_frame: object, event: str, _argument: object) -> None:
    if event == "call":
        raise _Interrupted  # which also removes this profiler


def _on_dropped_exception(dropped: "sys.UnraisableHookArgs") -> None:
    """Finalizers and C callbacks cannot raise. To libsndfile it looks like the audio's end."""
    if isinstance(dropped.exc_value, _Interrupted):
        sys.setprofile(_interrupt_a_call)
    else:
        sys.__unraisablehook__(dropped)


def _catch_signals() -> None:
    """Compiled code is not waited for."""
    reader, writer = os.pipe()
    if sys.platform != "win32":
        os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)
    arguments = (reader, _SECONDS_TO_CLEAN_UP, _LAST_WORDS)
    Thread(target=enforce_signals, args=arguments, daemon=True).start()
    sys.unraisablehook = _on_dropped_exception
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)


def die_of_any_signal() -> None:
    """A shell's loop, or Make, stops only if the command died of the signal itself.

    The exception is no guide: on its way up, a library may have turned it into another.
    """
    for number in _SIGNALS:
        if signal.getsignal(number) is _interrupt:
            signal.signal(number, signal.SIG_DFL)
    if _received:
        from wfstfeat.progress import erase_bar

        erase_bar()
        os.write(2, _LAST_WORDS)
        signal.raise_signal(_received[0])


def set_torch_threads(count: int | None) -> None:
    """Call it before torch is imported. With None, torch chooses, as in any other program."""
    if count:
        os.environ["MKL_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = str(count)
    elif not _USER_SET_MKL_THREADS:
        os.environ.pop("MKL_NUM_THREADS", None)


def _print_utf8() -> None:
    """As in every other output. Windows would give a pipe its code page, and end lines in CR LF."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors=stream.errors, newline="\n")


def set_up_process() -> None:
    # Our matrices are small, so BLAS threads only spin. They would also make sums, and so the
    # bytes of a trained model, depend on the number of cores. -j is what uses more of them.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Scanning the imported modules for cycles, as they load and again at exit, is a tenth of a
    # short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if sys.platform == "win32":
        _print_utf8()
    _catch_signals()
