"""Runs the command in a fork of a process that has imported everything, which saves about a second each time.

It has its own process, folder, output and exit code, but shares one hash seed, and reads no setting at import.
"""

import atexit
import multiprocessing
import os
import runpy
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

_FORKS = multiprocessing.get_context("forkserver")
_IMPORTED = ("cli", "api", "publishing.report", "publishing.summary", "runner.forecast", "backends.cplex")
_FORKS.set_forkserver_preload([f"bilevel_bench.{name}" for name in (*_IMPORTED, "backends.cpsat", "backends.highs")])


def forked(arguments, folder, plugins, timeout):
    with tempfile.TemporaryDirectory() as scratch:
        streams = [Path(scratch, name) for name in ("stdout", "stderr")]
        environment = os.environ | {"PYTHONPATH": str(plugins)}
        process = _FORKS.Process(target=_command, args=(arguments, os.fspath(folder), environment, streams))
        process.start()
        process.join(timeout)
        process.kill()
        return subprocess.CompletedProcess(arguments, process.exitcode, *(file.read_text() for file in streams))


def _command(arguments, folder, environment, streams):
    from bilevel_bench.cli import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path.insert(0, environment["PYTHONPATH"])
    for number, file in enumerate(streams, 1):
        os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    if arguments[0] in ("run", "solve", "verify", "doctor"):
        _fork_the_first_worker()
    try:
        main(arguments, "bilevel-bench")
    finally:
        atexit._run_exitfuncs()


def _fork_the_first_worker():
    """Now, while there is one thread. Any further worker starts as usual."""
    from bilevel_bench.runner.processes import worker

    ours, theirs = socket.socketpair()
    if not (pid := os.fork()):
        try:
            ours.close()
            os.dup2(2, 1)
            module, connections, *_ = socket.recv_fds(theirs, 200, 1)
            if connections:
                sys.argv[1:] = map(str, connections)
                del sys.modules[module.decode()]
                runpy.run_module(module.decode(), run_name="__main__")
        finally:
            os._exit(0)
    os.setpgid(pid, pid)
    waiting = [pid]

    class Popen(subprocess.Popen):
        def _execute_child(self, command, executable, preexec_fn, close_fds, pass_fds, *rest):
            try:
                self.pid, self._child_created = waiting.pop(0 if "-m" in command else 1), True
            except IndexError:
                super()._execute_child(command, executable, preexec_fn, close_fds, pass_fds, *rest)
            else:
                socket.send_fds(ours, [command[-2].encode()], pass_fds)

    worker.subprocess = SimpleNamespace(**vars(subprocess) | {"Popen": Popen})
