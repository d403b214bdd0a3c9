"""Starts processes by forking one that has already imported the product and loaded its kernels.

That saves each of the hundreds of workers some seconds. They are real processes, and take real signals.
The server is this file run as a script. It takes the product from PYTHONPATH, which may be another release.
"""

import atexit
import contextlib
import importlib
import json
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

_servers, _lock = {}, threading.Lock()


class Forked:
    """`python -m MODULE ARGUMENT...` in the folder `root`, with the methods of a `Popen`.

    Standard error goes to the file `log`, and so does standard output unless it has a file of its own.
    """

    def __init__(self, words, root, env, log, output=None):
        self._status = log.with_suffix(".status")
        log.touch()
        request = {
            "words": words,
            "env": env,
            "log": str(log),
            "output": str(output or log),
            "status": str(self._status),
        }
        with _lock:
            server = _servers[root] = _servers.get(root) or _start_server(root, env)
            print(json.dumps(request), file=server.stdin, flush=True)
            self.pid = int(server.stdout.readline())

    @property
    def returncode(self):
        return self.poll()

    def poll(self):
        return int(text) if self._status.exists() and (text := self._status.read_text()) else None

    def wait(self, timeout):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                self.send_signal(signal.SIGKILL)
                raise TimeoutError(f"process {self.pid} did not exit")
            time.sleep(0.02)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)


def _start_server(root, env):
    env = env | {"PYTHONPATH": str(root), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    server = subprocess.Popen([sys.executable, "-P", __file__], cwd=root, env=env, **pipes)
    atexit.register(server.communicate)
    return server


def _serve():
    """Returns only in a forked process, with its request."""
    import gc

    from stream.kafka import worker
    from stream.settings import Settings

    is_package = hasattr(worker, "__path__")  # release 0.1.0 had one module
    process = importlib.import_module("stream.kafka.worker.process") if is_package else worker
    process.group_stage.warm_up(Settings())
    process.group_stage.warm_up = process.group_stage.check
    gc.freeze()  # or each child's collections would copy all of this memory
    for line in sys.stdin:
        request = json.loads(line)
        if os.fork() == 0:  # this one only waits for the exit status
            if (pid := os.fork()) == 0:
                return request
            print(pid, flush=True)
            os.close(1)
            Path(request["status"]).write_text(str(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])))
            os._exit(0)
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:  # so that `time` counts their work
            pass
    sys.exit()


def _become(request):
    output, log = (
        os.open(request[name], os.O_WRONLY | os.O_APPEND | os.O_CREAT) for name in ("output", "log")
    )
    for opened, standard in ((os.open(os.devnull, os.O_RDONLY), 0), (output, 1), (log, 2)):
        os.dup2(opened, standard)
    os.environ.clear()
    os.environ.update(request["env"])
    sys.argv = request["words"]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _become(_serve())
