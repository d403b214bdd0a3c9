"""Gives a file's samples their meaning, meter by meter: instants, interval lengths, energy, blocks."""

from collections.abc import Iterator

import numpy as np

from stream.errors import InputError
from stream.messages.internal import Reading
from stream.pipeline.meter_stage.days.failed_reads import failed_reads, may_hold_marks
from stream.readers.job import Job
from stream.readers.report import shown
from stream.readers.series.blocks import blocks
from stream.readers.series.clock_changes import to_instants, without_lone_repeats
from stream.readers.series.cumulative import registers_among, without_daily_resets
from stream.readers.series.daily import day_before, split_off_days
from stream.readers.series.edges import Edges
from stream.readers.series.fuels import without_fuels
from stream.readers.series.parts import combined
from stream.readers.series.repeats import over_sections, summed, without_repeats
from stream.readers.series.samples import Clock, Rows, Samples, Series, Track, in_time_order, scaled
from stream.readers.series.sense import check_sense
from stream.readers.series.spacing import commonest, to_whole_minutes, with_spans

_FEW_CONFLICTS = 3


def assemble(job: Job, registers: Samples) -> Iterator[Reading]:
    """The readings of `job.samples`. Cumulative series go to `registers` instead."""
    report = job.report
    for batch in job.samples.batches():
        meters = [over_sections(without_fuels(tracks, report), report) for tracks in batch]
        meters, stamp_doubt = _settle_stamps(meters, job)
        meters = [[part for track in tracks for part in _in_utc(track, job)] for tracks in meters]
        meters = _settle_repeats([[track for track in tracks if len(track.rows)] for tracks in meters], job)
        meters = [[without_daily_resets(track, report) for track in tracks] for tracks in meters]
        usual, ready = _usual_gap(meters) or job.samples.usual_span, []
        for tracks, kinds in zip(meters, registers_among(meters, report), strict=True):
            ready.append(
                _channels([t for t, counts in zip(tracks, kinds, strict=True) if not counts], usual, job)
            )
            for track in (track for track, counts in zip(tracks, kinds, strict=True) if counts):
                _pass_on(track, ready[-1], registers, job)
        report.check()
        if stamp_doubt and any(ready):
            report.doubt(stamp_doubt)
        check_sense([channels for channels in ready if channels], job.options, report)
        for series, rows in (track for channels in ready for track in channels):
            report.remark("missing values", int(np.isnan(rows["value"]).sum()))
            # The files of one meter are compared with each other day by day.
            yield from blocks(series, rows, long=job.options.long_readings and len(batch) > 1)


def _settle_stamps(meters: list[list[Track]], job: Job) -> tuple[list[list[Track]], str]:
    """Where a table does not say which end of its interval a time marks: the tracks, and any doubt."""
    zone, may_decide = job.options.zone(""), job.samples.ends_may_be_inferred
    of_file = job.samples.edges.verdict(zone)
    if not any(series.stamps == "unstated" for tracks in meters for series, _ in tracks):
        return meters, ""
    own = [_edges(tracks).verdict(zone) if of_file != "end" else of_file for tracks in meters]
    mixed = "end" in own and "start" in own
    at_end = [may_decide and (of_file == "end" or (mixed and verdict == "end")) for verdict in own]
    doubt = ""
    if mixed and may_decide:
        doubt = (
            f"meter {shown(meters[own.index('end')][0].series.meter)} runs from one interval after midnight "
            "up to midnight, unlike others. The times of such meters are read as their intervals' ends; if "
            "they are starts, give --stamps start"
        )
    elif any(at_end):
        job.report.note("a time is the end of its interval (--stamps start changes that)")
    elif mixed or of_file in ("end", "perhaps end"):
        doubt = (
            "times begin one interval after a midnight, or run up to one. They are read as the intervals' "
            "starts; if they are the ends, give --stamps end"
        )
    job.detected.agree({"stamps": "end" if all(at_end) else "start"}, {})
    return [
        [
            Track(
                series._replace(stamps="end" if ends else "start") if series.stamps == "unstated" else series,
                rows,
            )
            for series, rows in tracks
        ]
        for tracks, ends in zip(meters, at_end, strict=True)
    ], doubt


def _edges(tracks: list[Track]) -> Edges:
    edges = Edges()
    for _, rows in tracks:
        offsets = rows["offset"].astype(np.int64)
        edges.add(rows["time"] + 60 * offsets, not (offsets.any() or rows["clock"].any()))
    return edges


def _in_utc(track: Track, job: Job) -> Iterator[Track]:
    (series, rows), options = track, job.options
    stated, zone = (
        options.stated_zone(series.meter, series.timezone),
        options.zone(series.meter, series.timezone),
    )
    if options.local_times:
        rows = rows.copy()
        rows["time"] += 60 * rows["offset"].astype(np.int64)
        rows["clock"], rows["offset"] = np.maximum(rows["clock"], Clock.WALL), 0
    if rows["clock"].any():
        job.report.note(
            f"times without an offset are read as {zone}" + ("" if stated else " (--timezone changes that)")
        )
    parts = split_off_days(Track(series._replace(timezone=stated), rows), zone, options.minutes)
    for part, rows in parts:
        if options.one_message:
            rows = without_lone_repeats(rows, zone, job.report)
        instants = in_time_order(to_instants(rows, zone, part.stamps == "end", job.report))
        if len(instants):
            yield Track(part, to_whole_minutes(instants))


def _settle_repeats(meters: list[list[Track]], job: Job) -> list[list[Track]]:
    """A few second values are corrections. As many as there are times mean that series have been mixed."""
    conflicts = kept = 0
    example = ""
    for tracks in meters:
        for place, (series, rows) in enumerate(tracks):
            if job.options.repeats == "sum":
                rows = summed(rows)
            rows, beaten = without_repeats(rows, job.report)
            tracks[place] = Track(series, rows)
            kept += len(rows)
            if job.report.has_columns and len(beaten):  # documents leave no doubt
                conflicts += len(beaten)
                winner = rows["line"][np.searchsorted(rows["time"], beaten["time"][0])]
                example = example or f"lines {beaten['line'][0]} and {winner}, meter {shown(series.meter)}"
    if conflicts >= max(0.6 * kept, _FEW_CONFLICTS) and job.options.repeats is None:
        raise InputError(
            f"most times have several different values ({example}). Name the column that tells them apart "
            "with --columns meter=NAME or channel=NAME, or give --repeats last or --repeats sum"
        )
    return meters


def _usual_gap(meters: list[list[Track]]) -> int:
    """For series too short to show their own interval length."""
    times = [
        track.rows["time"][:100] for tracks in meters[:1000] for track in tracks if not track.series.daily
    ]
    if not times:
        return 0
    return commonest(np.concatenate([np.diff(some) for some in times]))


def _channels(tracks: list[Track], usual: int, job: Job) -> list[Track]:
    """One meter's interval values as energy, a track for each channel."""
    channels: dict[Series, list[Track]] = {}
    for series, rows in tracks:
        ends = series.stamps == "end"
        if series.daily:
            rows = _daily_totals(series, rows, job)
        else:
            rows = with_spans(rows, ends, usual, job.options.minutes, series.meter, job.report)
        if series.power:
            rows["value"] = scaled(rows["value"], rows["span"] / 3600)
        _drop_failed_reads(series, rows, job)
        _multiply(series, rows, job)
        if series.channel in ("export", "generation") and _is_negative(rows["value"]):
            rows["value"] = 0 - rows["value"]
            job.detected.negated.add(series.channel)
            job.report.note(f"{series.channel} is written as negative numbers, and is read as positive")
        if len(rows):
            channels.setdefault(_plain(series), []).append(Track(series, rows))
    return [Track(series, combined(parts, job.report)) for series, parts in channels.items()]


def _daily_totals(series: Series, rows: Rows, job: Job) -> Rows:
    if series.power or not series.unit.endswith("h"):
        count = int(np.count_nonzero(~np.isnan(rows["value"])))
        job.report.taken -= count
        job.report.pass_over("one value a day is of use only as energy", int(rows["line"][0]), count)
        return rows[:0].copy()
    rows = rows.copy()
    if series.stamps == "end":
        rows["time"] = day_before(rows, job.options.zone(series.meter, series.timezone))
    return rows


def _is_negative(values: Rows) -> bool:
    """Apart from the little that an inverter draws at night."""
    below = values < 0
    return bool(
        below.any() and values[values > 0].clip(0, 1e12).sum() < -values[below].clip(-1e12).sum() / 50
    )


def _multiply(series: Series, rows: Rows, job: Job) -> None:
    if job.options.multiplier and series.unit.endswith("h"):
        rows["value"] = scaled(rows["value"], job.options.multiplier) + 0.0


def _drop_failed_reads(series: Series, rows: Rows, job: Job) -> None:
    values = rows["value"]
    minutes = int(rows["span"].min(initial=3600)) // 60
    if not may_hold_marks(np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0), minutes):
        return
    for span in np.unique(rows["span"]).tolist():
        failed = np.flatnonzero(failed_reads(values, series.unit, span // 60) & (rows["span"] == span))
        if len(failed):
            detail = f"{values[failed[0]]:.12g} {series.unit} marks a failed read, and is read as missing"
            job.report.reject("failed read", int(rows["line"][failed[0]]), detail, len(failed), taken=True)
            values[failed] = np.nan


def _pass_on(track: Track, channels: list[Track], registers: Samples, job: Job) -> None:
    series, rows = track.series, track.rows.copy()
    job.detected.registers.add(job.detected.key(series))
    for other, intervals in channels:
        as_fine = series.daily or intervals["span"].min() <= 3600
        if other == _plain(series) and as_fine and np.nan_to_num(intervals["value"]).any():
            job.report.remark("register readings not needed beside the channel's intervals", len(rows))
            return
    if series.counting != "cumulative":
        job.report.note("values are cumulative registers (--values intervals changes that)")
    if series.stamps == "period":
        rows["time"] += rows["span"]
    _multiply(series, rows, job)
    kept = _plain(series)._replace(tariff=series.tariff, variant=series.variant)
    rows["series"], rows["clock"] = registers.number(kept), Clock.UTC
    job.report.remark("register readings, differenced below", len(rows))
    registers.report.has_columns |= job.report.has_columns
    registers.report.unit_assumed |= job.report.unit_assumed
    registers.add_rows(rows)


def _plain(series: Series) -> Series:
    return Series(series.meter, series.channel, series.unit, group=series.group, timezone=series.timezone)
