"""A broker and a worker on loopback, driven through the real command line."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from stream.errors import InputError
from stream.messages.alerts import Alert, decode_alert

Process = subprocess.Popen[bytes]


class LocalDeployment(ExitStack):
    def __init__(self, broker_script: Path, folder: Path) -> None:
        super().__init__()
        self._broker_script, self._folder = broker_script, folder
        self._port = _free_port()
        self._running: dict[Path, Process] = {}  # by log file
        # The demo is the same for everyone, whatever deployment their variables point at.
        self._environment = {name: value for name, value in os.environ.items() if not name.startswith("AMI_")}

    def replay(self, readings: Path, meters: Path, events: Path) -> list[Alert]:
        """Start the broker and a worker, publish the files, and read back every alert."""
        broker = [sys.executable, str(self._broker_script)]
        if subprocess.run([*broker, "--fetch"]).returncode:
            raise InputError("--kafka needs Java 17 and Maven")
        print(f"Starting Apache Kafka on 127.0.0.1:{self._port}, and a worker.", file=sys.stderr)
        self._start("kafka", [*broker, "--port", str(self._port), "--dir", str(self._folder / "kafka")])
        self._wait(lambda: _listens(self._port))
        worker = ["--clock", "replay", "--data-dir", str(self._folder / "worker"), "--meters", str(meters)]
        self._start("worker", self._command("worker", *worker, "--metrics-port", str(_free_port())))
        self._finish("replay", self._command("replay", str(readings), str(events), "--wait"))
        log = self._finish("alerts", self._command("alerts", "--from-beginning", "--json", "--exit-at-end"))
        return [decode_alert(line) for line in log.read_bytes().splitlines() if line.startswith(b"{")]

    def console(self, port: int, on_listening: Callable[[str], None]) -> None:
        """Serve until interrupted."""
        self._start("console", self._command("console", "--port", str(port)))
        log = self._folder / "console.log"
        self._wait(lambda: "http://" in log.read_text())
        print(log.read_text(), end="", file=sys.stderr, flush=True)
        on_listening(next(word for word in log.read_text().split() if word.startswith("http://")))
        self._wait(lambda: False)

    def _command(self, name: str, *arguments: str) -> list[str]:
        broker = ["--broker", f"127.0.0.1:{self._port}", "--connect-seconds", "120"]
        return [sys.executable, "-m", "stream", name, *broker, *arguments]

    def _start(self, name: str, command: list[str]) -> Path:
        log = self._folder / f"{name}.log"
        with log.open("wb") as output:
            # In a session of its own, Ctrl-C reaches it through `_stop` only: the worker before the broker.
            process = subprocess.Popen(
                command, stdout=output, stderr=output, env=self._environment, start_new_session=True
            )
        self._running[log] = process
        self.callback(_stop, process)
        return log

    def _finish(self, name: str, command: list[str]) -> Path:
        log = self._start(name, command)
        process = self._running.pop(log)
        self._wait(lambda: process.poll() is not None)
        if process.returncode:
            raise InputError(f"{name} failed:\n{log.read_text()[-2000:]}")
        return log

    def _wait(self, done: Callable[[], bool]) -> None:
        while not done():
            for log, process in self._running.items():
                if process.poll() is not None:
                    raise InputError(f"{log.stem} stopped:\n{log.read_text()[-2000:]}")
            time.sleep(0.2)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _stop(process: Process) -> None:
    process.terminate()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
