"""Gives a file's samples their meaning, meter by meter: instants, interval lengths, energy, blocks."""

from collections.abc import Iterator

import numpy as np

from stream.errors import InputError
from stream.messages.internal import Reading
from stream.pipeline.meter_stage.failed_reads import failed_reads, may_hold_marks
from stream.readers.job import Job
from stream.readers.report import shown
from stream.readers.series.blocks import blocks
from stream.readers.series.clock_changes import to_instants
from stream.readers.series.cumulative import is_cumulative
from stream.readers.series.repeats import over_sections, over_tariffs, summed, without_repeats
from stream.readers.series.samples import Clock, Rows, Samples, Series, Track, in_time_order, scaled
from stream.readers.series.spacing import commonest, to_whole_minutes, with_spans

_FEW_CONFLICTS = 3


def assemble(job: Job, registers: Samples) -> Iterator[Reading]:
    """The readings of `job.samples`. Cumulative series go to `registers` instead."""
    for batch in job.samples.batches():
        meters = [[_in_utc(track, job) for track in over_sections(tracks, job.report)] for tracks in batch]
        meters = _settle_repeats([[track for track in tracks if len(track.rows)] for tracks in meters], job)
        verdicts = [[is_cumulative(track) for track in tracks] for tracks in meters]
        said = [verdict for of_meter in verdicts for verdict in of_meter]
        mostly_registers = said.count(True) > said.count(False)
        usual = _usual_gap(meters)
        ready = []
        for tracks, of_meter in zip(meters, verdicts, strict=True):
            by_default = mostly_registers or True in of_meter  # an idle register shows nothing itself
            kinds = [by_default if verdict is None else verdict for verdict in of_meter]
            intervals = [track for track, cumulative in zip(tracks, kinds, strict=True) if not cumulative]
            channels = _channels(intervals, usual, job)
            for track, cumulative, verdict in zip(tracks, kinds, of_meter, strict=True):
                if cumulative:
                    _pass_on(track, channels, registers, job)
                elif verdict is None and len(track.rows) > 3 and (np.diff(track.rows["value"]) > 0).all():
                    job.report.note(
                        "values only ever rise: if they are a register's, give --values cumulative"
                    )
            ready += channels
        job.report.check()
        for series, rows in ready:
            job.report.remark("missing values", int(np.isnan(rows["value"]).sum()))
            yield from blocks(series, rows)


def _in_utc(track: Track, job: Job) -> Track:
    series, options = track.series, job.options
    stated = options.stated_zone(series.meter, series.timezone)
    zone = stated or options.default_timezone
    if track.rows["clock"].any():
        job.report.note(
            f"times without an offset are read as {zone}" + ("" if stated else " (--timezone changes that)")
        )
    stamps = job.samples.unstated_stamps if series.stamps == "unstated" else series.stamps
    rows = in_time_order(to_instants(track.rows, zone, stamps == "end", job.report))
    return Track(series._replace(timezone=stated, stamps=stamps), to_whole_minutes(rows))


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
            if series.counting != "intervals" and len(beaten):  # a table's: documents leave no doubt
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
    times = [track.rows["time"][:100] for tracks in meters[:1000] for track in tracks]
    if not times:
        return 0
    return commonest(np.concatenate([np.diff(some) for some in times]))


def _channels(tracks: list[Track], usual: int, job: Job) -> list[Track]:
    """One meter's interval values as energy, a track for each channel."""
    channels: dict[Series, list[Track]] = {}
    for series, rows in tracks:
        rows = with_spans(rows, series.stamps == "end", usual, job.options.minutes, series.meter, job.report)
        if series.power:
            rows["value"] = scaled(rows["value"], rows["span"] / 3600)
        _drop_failed_reads(series, rows, job)
        if series.channel == "export" and (rows["value"] < 0).any() and not (rows["value"] > 0).any():
            rows["value"] = 0 - rows["value"]
            job.report.note("export is written as negative numbers, and is read as positive")
        if len(rows):
            channels.setdefault(_plain(series), []).append(Track(series, rows))
    return [Track(series, over_tariffs(parts, job.report)) for series, parts in channels.items()]


def _drop_failed_reads(series: Series, rows: Rows, job: Job) -> None:
    values = rows["value"]
    if not may_hold_marks(np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0), 1):
        return
    for span in np.unique(rows["span"]).tolist():
        failed = np.flatnonzero(failed_reads(values, series.unit, span // 60) & (rows["span"] == span))
        if len(failed):
            detail = f"{values[failed[0]]:.12g} {series.unit} marks a failed read, and is read as missing"
            job.report.reject("failed read", int(rows["line"][failed[0]]), detail, len(failed), taken=True)
            values[failed] = np.nan


def _pass_on(track: Track, channels: list[Track], registers: Samples, job: Job) -> None:
    series, rows = track.series, track.rows.copy()
    for other, intervals in channels:
        if other == _plain(series) and np.nan_to_num(intervals["value"]).any():
            job.report.remark("register readings not needed beside the channel's intervals", len(rows))
            return
    if series.counting != "cumulative":
        job.report.note("values are cumulative registers (--values intervals changes that)")
    if series.stamps == "period":
        rows["time"] += rows["span"]
    rows["series"], rows["clock"] = registers.number(_plain(series)._replace(tariff=series.tariff)), Clock.UTC
    job.report.remark("register readings, differenced below", len(rows))
    registers.add_rows(rows)


def _plain(series: Series) -> Series:
    return Series(series.meter, series.channel, series.unit, group=series.group, timezone=series.timezone)
