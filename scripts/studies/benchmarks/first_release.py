"""The first release, taken from git, as the peer that the pipeline is timed against."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

COMMIT = "cfe27f1"
REPOSITORY = Path(__file__).resolve().parents[3]


def checkout():
    """A folder with that release's `stream`. It is kept between runs, and so are its compiled kernels."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ami-stream")
    if not (cache / COMMIT).is_dir():
        archive = subprocess.run(["git", "archive", COMMIT, "stream"], cwd=REPOSITORY, capture_output=True)
        if archive.returncode:
            raise SystemExit(f"this needs a full clone, with commit {COMMIT}: {archive.stderr.decode()}")
        cache.mkdir(parents=True, exist_ok=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(unpacked := tempfile.mkdtemp(dir=cache), filter="data")
        Path(unpacked).rename(cache / COMMIT)
    return cache / COMMIT


def inside(tree):
    """Arguments for `subprocess`, with which Python imports `stream` from `checkout()` or `REPOSITORY`."""
    return {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree)}}
