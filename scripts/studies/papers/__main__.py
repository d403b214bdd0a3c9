"""Prints the papers' published figures beside measured ones, as Markdown tables."""

import argparse
import sys
from importlib import import_module

SIMULATED = ("evolution", "fpca", "loci")
ON_A_FILE = ("dtw", "saec")  # their own data is private

parser = argparse.ArgumentParser(prog="reproduce_papers", description=__doc__)
parser.add_argument(
    "paper",
    nargs="?",
    choices=SIMULATED + ON_A_FILE,
    help=f"by default {', '.join(SIMULATED)} in turn; {' and '.join(ON_A_FILE)} need a file of readings",
)
parser.add_argument("options", nargs=argparse.REMAINDER, help="the paper's own: see PAPER --help")
args = parser.parse_args()
for paper in [args.paper] if args.paper else SIMULATED:
    if not args.paper:
        print(f"## {paper}\n", flush=True)
    sys.argv[0] = f"{parser.prog} {paper}"
    if status := import_module(f"papers.{paper}").main(args.options):
        sys.exit(status)
