#!/usr/bin/env python3
"""Freeze this version's stored state as a test fixture, which every later version must go on opening.

Run it once for each release, in .venv: python scripts/maintenance/make_stored_state.py
"""

import argparse
import sys
from importlib.metadata import version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from tests.kafka import stored_state

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--replace", action="store_true", help="only while this version is not yet released")
path = stored_state.FOLDER / f"{version('ami-stream')}.msgpack.xz"
if not parser.parse_args().replace and path.exists():
    sys.exit(f"{path} exists: raise the version, or if it was never released pass --replace")
stored_state.save(stored_state.freeze(), path)
print(f"wrote {path}, {path.stat().st_size:,} bytes")
