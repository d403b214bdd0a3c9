"""What inspections found, as examples for the fit and as a test of it."""

import csv
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from stream.errors import InputError
from stream.fitting.examples import ONSET_SLACK, Examples
from stream.fitting.meters import Meter
from stream.fitting.scoring import Run
from stream.messages.internal import Outcome
from stream.methods.tampering.contrasts import HISTORY_DAYS
from stream.methods.tampering.onsets import LONGEST_AGO

WEIGHT = 10.0  # of a day from a real inspection, against a simulated one


class Inspection(NamedTuple):
    meter: str
    since: int  # ordinal of the onset
    confirmed: bool

    def run_on(self, meter: Meter) -> Run:
        return Run.of(meter, self.since - meter.first, max(self.since - meter.first + LONGEST_AGO, 1))


def read_outcomes(path: Path) -> list[Inspection]:
    """A CSV file with the columns meter, since and outcome, as the console exports it."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines(keepends=True)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text: save it as CSV UTF-8") from None
    rows = csv.DictReader(lines, delimiter=max(",;\t", key=(lines or [""])[0].count), restval="")
    rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or ()]
    if missing := [name for name in ("meter", "since", "outcome") if name not in rows.fieldnames]:
        raise InputError(f"{path} needs the columns meter, since and outcome, and lacks {', '.join(missing)}")
    found = []
    try:
        for row in rows:
            meter, outcome = row["meter"].strip(), row["outcome"].strip().lower()
            if not (meter and outcome):  # a group's case, or one that is still open
                continue
            if row.get("kind") == "data-quality" or row.get("channel") not in (None, "", "import"):
                continue
            if outcome not in get_args(Outcome):
                raise ValueError(f"the outcome {outcome[:40]!r} is not one of {', '.join(get_args(Outcome))}")
            found.append(Inspection(meter, _ordinal(row["since"].strip()), outcome == "confirmed"))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {rows.line_num}: {error}") from None
    return found


def _ordinal(text: str) -> int:
    try:
        return date.fromisoformat(text).toordinal()
    except ValueError:
        raise ValueError(f"since must be a date such as 2024-03-02, not {text[:40]!r}") from None


def examples_from(inspected: Sequence[tuple[Inspection, Run]]) -> Examples:
    parts = []
    for inspection, (days, changes) in inspected:
        error = days[changes.meters] + 1 - HISTORY_DAYS + changes.onsets
        parts.append(
            Examples.of(changes.contrasts[np.abs(error) <= ONSET_SLACK], inspection.confirmed, WEIGHT)
        )
    return Examples.joined(parts)
