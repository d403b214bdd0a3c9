"""Feeds damaged files of every format to the readers.

python scripts/studies/fuzz_readers.py [COUNT [FIRST_SEED]]
"""

import argparse
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from tests.readers.fuzzing import try_one


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=20_000)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    args = parser.parse_args()
    outcomes: Counter[str] = Counter()
    places = set()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(args.first_seed, args.first_seed + args.count):
            try:
                outcomes["read" if try_one(seed, Path(folder)) else "refused"] += 1
            except Exception as error:
                outcomes["crashed"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                if (place := (frames[-1].filename, frames[-1].lineno)) not in places:
                    places.add(place)
                    print(f"seed {seed}:", *traceback.format_exception(error, limit=-3), file=sys.stderr)
    print(", ".join(f"{outcomes[outcome]:,} {outcome}" for outcome in ("read", "refused", "crashed")))
    return int(outcomes["crashed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
