"""Forks to run the command. Usage: server.py SOCKET'S PATH, SOCKET'S DESCRIPTOR.

Each run lists the modules that it had to import, and the server imports them before the next run.
"""

import atexit
import gc
import marshal
import os
import signal
import socket
import sys
import threading
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

# These are read when Python starts or a module is imported, so a run must agree with the server.
READ_EARLY = ("PYTHON", "LANG", "LC_", "LD_", "HOME", "XDG_", "TMP", "HF_", "MPL", "WFSTFEAT_SIMD")
THREAD_COUNTS = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def early_settings(environment):
    return {name: value for name, value in environment.items() if name.startswith(READ_EARLY)}


def end_with_the_tests():
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)  # This process leads a group, which holds only its own forks.


def reap_forks():
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def take_streams(descriptors):
    for number, descriptor in enumerate(descriptors):
        os.dup2(descriptor, number)
        os.close(descriptor)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        old, buffering = getattr(sys, name), 1 if name == "stderr" else -1
        settings = ("w" if number else "r", buffering, old.encoding, old.errors)
        setattr(sys, name, os.fdopen(number, *settings, closefd=False))


def run_command(arguments):
    sys.argv = ["wfstfeat", *arguments]
    try:
        import_module("wfstfeat.cli.main").main()
    except SystemExit as end:
        return end.code
    except BaseException:
        traceback.print_exc()
    return 1


def run_and_exit(arguments, module_list):
    known = set(sys.modules)
    status = run_command(arguments)
    if "torch" not in sys.modules or module_list.stem == "networks":
        with module_list.open("a") as file:
            file.write("".join(f"{name}\n" for name in list(sys.modules) if name not in known))
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)


def answer(connection, settings, module_list):
    """In a fork: run the command in another, and send how that ended."""
    _, descriptors, _, _ = socket.recv_fds(connection, 1, 3)
    arguments, environment, folder = marshal.loads(connection.makefile("rb").read())
    if early_settings(environment) != settings:
        connection.sendall(b"declined")
        return
    if not (child := os.fork()):
        take_streams(descriptors)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        run_and_exit(arguments, module_list)
    for descriptor in descriptors:
        os.close(descriptor)
    connection.sendall(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))


def serve(path, listener):
    settings, module_list = early_settings(os.environ), path.with_suffix(".modules")
    os.environ.update(THREAD_COUNTS)
    threading.Thread(target=end_with_the_tests, daemon=True).start()
    gc.set_threshold(100_000)
    module_list.touch()
    with module_list.open() as wanted:
        while True:
            connection, _ = listener.accept()
            reap_forks()
            for name in wanted.read().split():
                with suppress(Exception):  # Some entries of sys.modules cannot be imported by name.
                    import_module(name)
            gc.freeze()
            if not os.fork():
                try:
                    answer(connection, settings, module_list)
                finally:
                    os._exit(1)
            connection.close()


if __name__ == "__main__":
    serve(Path(sys.argv[1]), socket.socket(fileno=int(sys.argv[2])))
