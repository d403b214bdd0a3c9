"""`ami-stream evaluate`: detection, delay and false alarms on the user's own data, with tampering added."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from stream.cli.compiling import announce_compiling
from stream.cli.fleet_files import read_fleet
from stream.cli.options import add_detection_arguments, check_output_file, detection_settings
from stream.cli.reading_options import add_reading_arguments
from stream.errors import InputError
from stream.settings import Settings

if TYPE_CHECKING:
    from stream.evaluation.fleet import Key, Series

PLOT_FORMATS = (".png", ".svg", ".pdf")
TRIES_WANTED = 5  # of each attack, where --rounds is not given
MOST_ROUNDS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    add_detection_arguments(parser)
    trial = parser.add_argument_group("trial")
    trial.add_argument(
        "--attacks",
        default="all",
        metavar="A,B",
        help="attacks by name, or the sets common, basic, further, held-back and subtle (default: all)",
    )
    trial.add_argument(
        "--stories",
        action="store_true",
        help="in place of attacks, plant moves, solar roofs, exchanges and opened covers, with their events",
    )
    trial.add_argument(
        "--rounds",
        type=int,
        metavar="N",
        help="runs of the pipeline, each with a fifth of the meters tampered with "
        f"(default: enough to try each attack {TRIES_WANTED} times, at most {MOST_ROUNDS})",
    )
    trial.add_argument(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="random seed that picks the meters, start days and attack strengths (default: 0)",
    )
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print the figures as JSON, not as tables")
    output.add_argument(
        "--plot", type=Path, metavar="FILE", help="also draw the figures, as .png, .svg or .pdf"
    )


def run(args: argparse.Namespace) -> int:
    settings = detection_settings(args)
    _check_options(args)
    attacks = _chosen_attacks(args.attacks)

    from tqdm import tqdm

    from stream.detectors.shared.parallel import use_threads
    from stream.evaluation import summary, trial
    from stream.pipeline.group_stage.stage import check

    announce_compiling()
    check(settings)
    use_threads()
    series = read_fleet(args, settings)
    if args.stories:
        return _run_stories(series, settings, args)
    targets = trial.targets(series)
    each_round = trial.per_round(targets)
    rounds = args.rounds or min(-(-TRIES_WANTED * len(attacks) // each_round), MOST_ROUNDS)
    _say(
        f"{len(targets):,} of {len(series):,} series have enough readings to be tampered with. "
        f"Rounds: {rounds}, each tampering with {each_round:,}."
    )
    if untried := attacks[rounds * each_round :]:
        _say(f"Too few rounds to try {', '.join(untried)}: raise --rounds.")

    days = max(one.end for one in series.values()) - min(one.first for one in series.values()) + 1
    with tqdm(total=(rounds + 1) * days, unit="day", desc="evaluating", disable=None, leave=False) as bar:
        outcome = trial.run_trial(series, settings, attacks, rounds, args.seed, bar.update)
    figures = summary.summarise(outcome)
    print(json.dumps(figures) if args.json else summary.tables(figures), flush=True)
    if args.plot:
        from stream.evaluation.plot import draw

        try:
            draw(figures, settings.false_alarm_budget, args.plot)
        except OSError as error:
            raise InputError(f"cannot write {args.plot}: {error.strerror}") from None
    return 0


def _run_stories(series: "dict[Key, Series]", settings: Settings, args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from stream.evaluation import stories

    each_round = len(stories.homes_of(series)) // 2
    rounds = args.rounds or min(-(-TRIES_WANTED * len(stories.STORIES) // each_round), MOST_ROUNDS)
    _say(f"Rounds: {rounds}, each planting a story on up to {each_round:,} homes.")
    with tqdm(total=rounds, unit="round", desc="evaluating", disable=None, leave=False) as bar:
        figures = stories.summarise(stories.run_stories(series, settings, rounds, args.seed, bar.update))
    print(json.dumps(figures) if args.json else stories.table(figures), flush=True)
    return 0


def _check_options(args: argparse.Namespace) -> None:
    if args.stories and (args.plot or args.attacks != "all"):
        raise InputError("--stories goes with neither --attacks nor --plot")
    if args.rounds is not None and args.rounds < 1:
        raise InputError("--rounds must be 1 or more")
    if args.seed < 0:
        raise InputError("--seed must be 0 or more")
    if args.plot and args.plot.suffix.lower() not in PLOT_FORMATS:
        raise InputError(f"--plot {args.plot}: the name must end in {', '.join(PLOT_FORMATS)}")
    check_output_file(args.plot, "--plot")


def _chosen_attacks(text: str) -> list[str]:
    from stream.evaluation.attacks import ATTACKS, SETS

    sets, chosen = SETS | {"all": ATTACKS}, []
    for name in (part.strip() for part in text.split(",")):
        if name not in sets and name not in ATTACKS:
            raise InputError(f"unknown attack {name[:80]!r}: choose from {', '.join(sets | ATTACKS)}")
        chosen += list(sets.get(name, [name]))
    return list(dict.fromkeys(chosen))


def _say(text: str) -> None:
    print(text, file=sys.stderr)
