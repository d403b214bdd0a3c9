"""`ami-stream fit`: adapts the tampering model to the user's own fleet."""

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from stream.cli.compiling import announce_compiling
from stream.cli.fleet_files import read_fleet
from stream.cli.options import add_detection_arguments, check_output_file, detection_settings
from stream.cli.reading_options import add_reading_arguments
from stream.errors import InputError
from stream.text import printable

if TYPE_CHECKING:
    from stream.fitting.adaptation import Adapted, Result
    from stream.fitting.outcomes import Inspection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    add_detection_arguments(parser)
    fit = parser.add_argument_group("fit")
    fit.add_argument("--output", type=Path, required=True, metavar="MODEL", help="the model file to write")
    fit.add_argument(
        "--outcomes",
        type=Path,
        metavar="FILE",
        help="what inspections found: CSV with meter, since and outcome, as the console exports it",
    )
    fit.add_argument("--seed", type=int, default=0, metavar="N", help="picks the simulated attacks (0)")


def run(args: argparse.Namespace) -> int:
    settings = detection_settings(args)
    if args.seed < 0 or args.seed >= 2**31:
        raise InputError("--seed must lie between 0 and 2147483647")
    check_output_file(args.output, "--output")
    if not (find_spec("lightgbm") and find_spec("sklearn")):
        raise InputError(
            "fit needs LightGBM and scikit-learn: in a clone of ami-stream, run pip install '.[fit]'"
        )

    from tqdm import tqdm

    from stream.fitting.adaptation import FEWEST_METERS, FOLDS, adapt_to, meters_of
    from stream.fitting.outcomes import read_outcomes
    from stream.methods.tampering.model import KINDS, load_models, model_text

    announce_compiling()
    models = dict(load_models(settings.model))
    inspections = read_outcomes(args.outcomes) if args.outcomes else []
    meters = meters_of(read_fleet(args, settings))
    by_kind = {kind: [m for m in meters if m.is_daily == (kind == "daily-totals")] for kind in KINDS}
    if max(map(len, by_kind.values())) < FEWEST_METERS:
        raise InputError(
            f"fit needs {FEWEST_METERS} meters with at least 28 days of `import` energy, and these "
            "files have "
            f"{max(map(len, by_kind.values()))}"
        )
    inspections = _matched(inspections, {meter.name for meter in meters})
    for kind, some in by_kind.items():
        sending = f"Meters that send {kind.replace('-', ' ')}"
        if len(some) >= FEWEST_METERS:
            with tqdm(total=2 * FOLDS, desc="fitting", unit="step", disable=None, leave=False) as bar:
                adapted = adapt_to(
                    models[kind], some, inspections, settings.false_alarm_budget, args.seed, bar.update
                )
            models[kind] = adapted.model
            print(f"{sending}: {_report(adapted, 'given' if settings.model else 'shipped')}\n")
        elif some:
            print(f"{sending}: only {len(some)}, so their part of the model is left as it is.\n")
    try:
        args.output.write_text(model_text(models))
    except OSError as error:
        raise InputError(f"cannot write {args.output}: {error.strerror}") from None
    print(printable(f"Wrote {args.output}. To use it, name it in the setting `model`, or with --model."))
    return 0


def _matched(inspections: "list[Inspection]", names: set[str]) -> "list[Inspection]":
    """The console's export puts an apostrophe before an id that a spreadsheet would alter."""
    named = [
        one if one.meter in names else one._replace(meter=one.meter.removeprefix("'")) for one in inspections
    ]
    if unknown := sorted({one.meter for one in named} - names):
        note = f"Left out the outcomes of {len(unknown)} meters without readings, such as {unknown[0][:80]}."
        print(printable(note), file=sys.stderr)
    return named


def _report(adapted: "Adapted", old_name: str) -> str:
    def line(name: str, result: "Result") -> str:
        caught, visits, years = result.figures
        text = (
            f"  {name + ' model:':15}{caught:.0%} caught, with {visits} false visits "
            f"({100 * visits / years:.1f} in 100 "
            f"meter-years); {result.caught_at_equal_cost:.0%} caught where both make as many"
        )
        if adapted.confirmed or adapted.others:
            text += (
                f"\n{'':17}asks for a visit in {result.confirmed_visited} of {adapted.confirmed} "
                "confirmed cases, and "
                f"in {result.others_visited} of {adapted.others} where nothing was found"
            )
        return text

    verdict = (
        f"The new model beats the {old_name} one on this fleet."
        if adapted.is_better
        else f"The new model does not clearly beat the {old_name} one: keep that."
    )
    return (
        f"{adapted.meters:,}. Each third was left out of the fit in turn, and scored: "
        f"{adapted.new.figures.meter_years:,.1f} meter-years as they are, and {adapted.attacks:,} "
        "simulated attacks.\n"
        f"{line(old_name, adapted.old)}\n{line('new', adapted.new)}\n{verdict}"
    )
