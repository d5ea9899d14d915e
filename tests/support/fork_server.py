"""The server of `forking.py`. Its arguments are the module that its forks run, and a listening socket.

For each connection it forks a parent, which forks the requested process. The parent sends that process's id, and later
its exit code.
"""

import atexit
import fcntl
import gc
import json
import os
import runpy
import select
import signal
import socket
import sys
import threading
import traceback
from contextlib import suppress
from importlib import import_module, invalidate_caches
from pathlib import Path

from forking import COMMAND_MODULE, WORKER_MODULE, fork_workers, send_number

_OUR_MODULES = {
    COMMAND_MODULE: (
        "cli",
        "api.exporting",
        "api.results",
        "api.running",
        "api.verifying",
        "publishing.report",
        "publishing.summary",
        "runner.forecast",
    ),
    WORKER_MODULE: ("runner.supervise", "verifying.verification", "instances.truth.search.branch_and_bound"),
}
_BACKENDS = ("cplex", "cpsat", "highs", "scip", "reference")
# The three standard streams, and a worker's connection.
_MOST_DESCRIPTORS = 4


def serve(module, listener):
    """Answers connections until the standard input is closed."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system then removes each parent that has ended
    is_loaded = False
    while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
        if not is_loaded:  # only now, since many runs of pytest start no process
            load(module)
            is_loaded = True
        connection, _ = listener.accept()
        with connection:
            if not os.fork():
                try:
                    listener.close()
                    answer(module, connection)
                finally:
                    os._exit(0)


def load(module):
    for name in (*_OUR_MODULES[module], *(f"backends.{backend}" for backend in _BACKENDS)):
        with suppress(ImportError):  # a fork that needs the module reports the error
            import_module(f"bilevel_bench.{name}")
    fork_workers()
    # The module will run as `__main__`, and runpy warns if it has been imported too.
    sys.modules.pop(module, None)
    # A garbage collection in a fork would write to every object, and so copy all the memory.
    gc.freeze()


def answer(module, connection):
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    _, received, *_ = socket.recv_fds(connection, 1, _MOST_DESCRIPTORS)
    with connection.makefile("rb") as request:
        arguments, environment, descriptors, folder = json.load(request)
    pid = os.fork()
    if not pid:
        connection.close()
        os.setpgid(0, 0)
        take_descriptors(received, descriptors)
        take_settings(arguments, environment, folder)
        os._exit(run(module))
    for descriptor in received:
        os.close(descriptor)
    os.setpgid(pid, pid)  # here too, so that the group exists before the client learns the id
    send_number(connection, pid)
    send_number(connection, os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))


def take_descriptors(received, wanted):
    """Gives the received file descriptors the wanted numbers."""
    # They first move above all wanted numbers, so that none replaces another.
    moved = [fcntl.fcntl(descriptor, fcntl.F_DUPFD, max(wanted) + 1) for descriptor in received]
    for descriptor in received:
        os.close(descriptor)
    for descriptor, number in zip(moved, wanted, strict=True):
        os.dup2(descriptor, number)
        os.close(descriptor)
    # The server's stream objects remember whether its files were terminals, and whether they could seek.
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        old = getattr(sys, name)
        new = os.fdopen(number, old.mode, encoding=old.encoding, errors=old.errors, closefd=False)
        setattr(sys, name, new)
        setattr(sys, f"__{name}__", new)
    sys.stderr.reconfigure(line_buffering=True)


def take_settings(arguments, environment, folder):
    sys.argv[1:] = arguments
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    # The first entry is this file's folder, which a process that starts as usual does not have.
    sys.path[:1] = [str(Path(entry).absolute()) for entry in os.getenv("PYTHONPATH", "").split(os.pathsep) if entry]
    invalidate_caches()


def run(module):
    """Runs the module, and ends it as the interpreter would, but without freeing each object. Returns the exit code."""
    code = 0
    try:
        runpy.run_module(module, run_name="__main__", alter_sys=True)
    except SystemExit as request:
        code = request.code or 0
    except BaseException:
        traceback.print_exc()
        code = 1
    threading._shutdown()
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):  # the stream or its reader may be closed
            stream.flush()
    return code


if __name__ == "__main__":
    serve(sys.argv[1], socket.socket(fileno=int(sys.argv[2])))
