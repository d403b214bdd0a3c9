"""Says how a table is read: in words for the user, and as the keys of a profile."""

import re
from collections.abc import Iterator
from typing import Any

from stream.readers.job import Job
from stream.readers.report import counted, listed
from stream.readers.table.banner import Banner
from stream.readers.table.columns import Column
from stream.readers.table.roles.plan import Plan
from stream.readers.table.rows import Table
from stream.readers.table.times.stamps import date_mark
from stream.readers.table.words.labels import quality_of


def describe(plan: Plan, table: Table, banner: Banner, job: Job) -> None:
    job.report.note(table.description)
    job.report.note("; ".join(_in_words(plan)))
    values = [value.column for value in plan.values if value.column not in plan.ignored]
    roles = {role: [plan.called(c) for c in columns if c] for role, columns in _roles(plan, values).items()}
    for role in roles.keys() - {"value", "event"} if table.list_path else ():
        # A field beside the value is written from there, so that one path serves several lists.
        roles[role] = [
            re.sub(rf"^{re.escape(table.list_path)}(?=\.[^[]*$)", "", path) for path in roles[role]
        ]
    if banner.meter_key and not (plan.meter or plan.wide):
        roles["meter"] = [banner.meter_key]
    for flags, about in plan.qualities:
        if len(about) < len(values):
            job.detected.quality_of |= {
                plan.called(plan.values[place].column): plan.called(flags) for place in about
            }
        elif flags.label.has("quality") or any(quality_of(cell, flags.label) for cell in flags.cells):
            roles.setdefault("quality", []).append(plan.called(flags))
    if table.paths and (plan.timing.count or plan.wide or plan.slots):
        job.detected.doubt(
            "in JSON, a profile needs a field for the time, and a path for each series of values"
        )
    job.detected.agree(_settings(plan, table), {role: names for role, names in roles.items() if names})


def _roles(plan: Plan, values: list[Column]) -> dict[str, list[Column | None]]:
    timing = plan.timing
    singles = ("meter", "group", "unit", "minutes", "multiplier", "event", "replaces")
    return {role: [getattr(plan, role)] for role in singles} | {
        "time": [*timing.date, timing.clock, timing.count, timing.minute],
        "end": [timing.end_date, timing.end_clock],
        "zone": [plan.zone or timing.offset],
        "channel": [plan.channel, *plan.kinds],
        "value": [] if plan.wide or plan.slots else list(values),
    }


def _settings(plan: Plan, table: Table) -> dict[str, Any]:
    timing = plan.timing
    settings: dict[str, Any] = {"separator": table.separator} if table.separator else {}
    if plan.wide or plan.slots:
        settings["layout"] = "wide" if plan.wide else "days"
    if plan.wide:
        settings["ignore_columns"] = [plan.called(column) for column in plan.ignored if column.numeric]
    if any(map(date_mark, timing.date[0].cells)):
        settings["dates"] = timing.order
    if timing.count and not timing.minute:
        settings["minutes"] = timing.step // 60
    elif timing.step and not timing.count:
        settings["stamps"] = "end"  # hours from 01:00 to 24:00
    elif timing.stamps in ("start", "end") and not plan.slots:
        settings["stamps"] = timing.stamps
    return settings


def _in_words(plan: Plan) -> Iterator[str]:
    timing, columns = plan.timing, [value.column for value in plan.values if value.column not in plan.ignored]
    if not columns:
        yield "a row per event"
    elif plan.slots:
        yield f"a row per day, {plan.slots.span // 60} minutes a column, {columns[0]} to {columns[-1]}"
    elif plan.wide:
        yield f"a column per meter, {counted(len(columns), 'column')} from {columns[0]} to {columns[-1]}"
    else:
        yield "a row per reading, values in " + ", ".join(map(str, columns[:8]))
    order = {"dmy": " (day first)", "mdy": " (month first)"}.get(timing.order, "")
    written = any(re.match(r"\d\d?[-/.]\d", cell) for cell in timing.date[0].cells[:3])
    yield "time in " + " + ".join(map(str, timing.columns)) + order * written
    for role in ("meter", "group", "channel", "unit", "zone", "minutes", "multiplier", "event"):
        if column := getattr(plan, role):
            yield f"{role} in {column}"
    yield from (f"kind of value in {column}" for column in plan.kinds)
    yield from [f"quality in {column}" for column, _ in plan.qualities if not column.label.has("note")][:2]
    if plan.ignored:
        yield "ignored " + listed([column.name or f"column {column.place + 1}" for column in plan.ignored])
