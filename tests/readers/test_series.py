"""Clock changes, interval lengths, repeats and registers."""

from datetime import UTC, datetime, timedelta
from itertools import accumulate, pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.messages.internal import MeterEntry
from tests.readers.reading import HALF_HOUR, Files, at, ends_of, load, local_times, read_files, run

ZONE = "Europe/Berlin"
SHORT, LONG = "2024-03-31", "2024-10-27"


def table(times, values, header="time,kWh"):
    return [header, *(f"{time:%F %H:%M},{value}" for time, value in zip(times, values, strict=True))]


def every(minutes, count, start="2024-05-01"):
    return [datetime.fromisoformat(start) + timedelta(minutes=minutes * n) for n in range(count)]


@pytest.mark.parametrize(
    ("day", "zone"),
    [(SHORT, ZONE), (LONG, ZONE), ("2024-04-07", "Australia/Lord_Howe"), ("2024-04-06", "America/Santiago")],
)
@pytest.mark.parametrize("stamps", ["start", "end by the new clock", "end by the old clock"])
@pytest.mark.parametrize("direction", [1, -1])
def test_days_on_which_the_clock_changes(files, day, zone, stamps, direction):
    starts = local_times(day, zone)
    values = load(len(starts))
    times = {"s": starts, "n": ends_of(starts), "o": [t + HALF_HOUR for t in starts]}[stamps[11:12] or "s"]
    lines = table(times[::direction], values[::direction], f"{stamps.split()[0]},kWh")
    assert len(starts) != 48
    assert files.read(lines, timezone=zone).series() == run(starts[0], 30, values)


def test_repeated_hour_in_a_file_that_holds_every_row_twice(files):
    starts = local_times(LONG, ZONE)
    header, *rows = table(starts, load(50))
    for doubled in (rows + rows, [row for row in rows for _ in range(2)]):
        assert files.read([header, *doubled], timezone=ZONE).series() == run(starts[0], 30, load(50))


def test_repeated_hour_with_a_reading_missing_from_its_first_pass(files):
    starts, values = local_times(LONG, ZONE), load(50)
    lines = table(starts, values)
    del lines[6]
    values[5] = None
    assert files.read(lines, timezone=ZONE).series() == run(starts[0], 30, values)


@pytest.mark.parametrize("filler", ["0", "", "0.3"])
def test_48_stamps_on_the_short_day(files, filler):
    values = load(46)
    result = files.read(
        table(every(30, 48, SHORT), [*values[:4], filler, filler, *values[4:]]), timezone=ZONE
    )
    assert result.series() == run("2024-03-30T23:00", 30, values)
    assert ("line 6: there is no 2024-03-31T02:00:00 in Europe/Berlin" in result.notes) == (filler == "0.3")


@pytest.mark.parametrize(
    ("day", "cells", "expected"),
    [
        (SHORT, load(46), load(46)),
        (SHORT, [*load(46), "", ""], load(46)),
        (SHORT, [*load(46), 0, 0], load(46)),
        (SHORT, [*load(46)[:4], 0, 0, *load(46)[4:]], load(46)),
        (LONG, load(50), load(50)),
        (LONG, load(48), [*load(48)[:6], None, None, *load(48)[6:]]),
    ],
)
def test_row_per_day_across_a_clock_change(files, day, cells, expected):
    lines = ["date," + ",".join(f"{t:%H:%M}" for t in every(30, 48)), ",".join(map(str, [day, *cells]))]
    assert files.read(lines, timezone=ZONE).series() == run(local_times(day, ZONE)[0], 30, expected)


def test_hour_numbers_that_skip_with_the_clock(files):
    lines = [f"{SHORT},{hour},{v}" for hour, v in zip([1, 2, *range(4, 25)], load(23), strict=True)]
    result = files.read(["date,hour ending,kWh", *lines], timezone=ZONE)
    assert result.series() == run("2024-03-30T23:00", 60, load(23))


def test_hour_number_that_comes_twice(files):
    lines = [f"{LONG},{hour},{v}" for hour, v in zip([1, 2, *range(2, 25)], load(25), strict=True)]
    result = files.read(["date,HE,kWh", *lines], timezone=ZONE)
    assert result.series() == run("2024-10-26T22:00", 60, load(25))


def test_a_25th_hour_needs_the_zone(files):
    lines = ["date,hour,kWh", *(f"{LONG},{hour},1" for hour in range(1, 26))]
    assert "line 26: 2024-10-27 has more intervals than that day holds in UTC" in files.refusal(lines)


def test_midnight_written_under_the_day_that_it_ends(files):
    lines = [f"{t:%F},{t + HALF_HOUR:%H:%M},{v}" for t, v in zip(every(30, 96), load(96), strict=True)]
    assert files.read(["date,time,kWh", *lines]).series() == run("2024-05-01", 30, load(96))


def test_stamps_flag_wins_over_the_guess(files):
    lines = table(every(30, 48, "2024-05-01T00:30"), load(48))
    assert files.read(lines).series() == run("2024-05-01", 30, load(48))
    assert files.read(lines, stamps="start").series() == run("2024-05-01T00:30", 30, load(48))
    assert files.read(lines[:9], stamps="end").series() == run("2024-05-01", 30, load(8))


def test_each_meter_in_its_own_zone(files):
    lines = ["meter,time,kWh,timezone"]
    lines += [
        f"{m},{t},1,{zone}" for m, zone in (("A", ""), ("B", ""), ("C", "Asia/Kolkata")) for t in every(30, 2)
    ]
    result = files.read(lines, timezone=ZONE, registry={"B": MeterEntry("B", timezone="America/Lima")})
    assert {(r.meter, r.timezone, r.start) for r in result.readings} == {
        ("A", ZONE, at("2024-04-30T22:00")),
        ("B", "America/Lima", at("2024-05-01T05:00")),
        ("C", "Asia/Kolkata", at("2024-04-30T18:30")),
    }


@pytest.mark.parametrize(("before", "after"), [(30, 15), (15, 60), (15, 10)])
@pytest.mark.parametrize("stamps", ["start", "end"])
def test_meter_that_changes_its_interval_length(files, before, after, stamps):
    lengths = [before] * (720 // before) + [after] * 20
    edges = [datetime(2024, 5, 1) + timedelta(minutes=m) for m in accumulate(lengths, initial=0)]
    lines = table(edges[1:] if stamps == "end" else edges[:-1], [6] * len(lengths), f"{stamps},kW")
    expected = [(at(str(edge)), length, length / 10) for edge, length in zip(edges, lengths, strict=False)]
    assert files.read(lines).series() == expected


def test_missing_rows_do_not_lengthen_intervals(files):
    kept = [n for n in range(60) if n not in (10, 12, 14, 16, 30, 31, 32, 58)]
    result = files.read(table([every(15, 60)[n] for n in kept], [4] * len(kept), "time,kW"))
    assert result.series() == run("2024-05-01", 15, [1 if n in kept else None for n in range(60)])


def test_stated_interval_shorter_than_the_spacing(files):
    lines = table(every(30, 20), ["15,1"] * 20, "time,interval_minutes,kWh")
    assert "said to be 15 minutes long, but the stamps are 30" in files.refusal(lines)


def test_seconds_of_jitter_and_a_stray_stamp(files):
    times = [t + timedelta(seconds=n % 5 - 2) for n, t in enumerate(every(30, 12))]
    lines = ["time,kWh", *(f"{t},{v}" for t, v in zip(times, load(12), strict=True)), "2024-05-01 02:13:00,7"]
    result = files.read(lines)
    assert result.series() == run("2024-05-01", 30, load(12))
    assert "line 14" in result.notes


def test_the_last_value_counts_but_not_an_estimate_or_a_blank(files):
    times = every(30, 8)
    lines = table(times + times[:4], ["1,A"] * 8 + ["1,A", "2,A", "3,E", ",A"], "time,kWh,quality")
    result = files.read(lines)
    assert result.values() == [1, 2, 1, 1, 1, 1, 1, 1]
    assert "duplicates dropped: 1" in result.notes
    assert "with another value" in result.notes


@given(st.permutations(range(60)), st.lists(st.integers(0, 59), max_size=30))
def test_order_and_duplicates_change_nothing(tmp_path_factory, order, again):
    files = Files(tmp_path_factory.mktemp("shuffled"))
    rows = [f"M{n % 2},{every(60, 30)[n // 2]},{v}" for n, v in enumerate(load(60))]
    result = files.read(["meter,time,kWh", *(rows[n] for n in [*order, *again])])
    assert result.series("M1") == run("2024-05-01", 60, load(60)[1::2])
    assert (f"duplicates dropped: {len(again)} " in result.notes) == bool(again)


STEPS = load(96)
LEVELS = [round(level, 2) for level in accumulate(STEPS, initial=9980)]


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        (LEVELS, STEPS),
        ([round(level - 9980, 2) for level in LEVELS], STEPS),
        ([round(level % 10_000, 2) for level in LEVELS], STEPS),
        (
            LEVELS[:50] + [round(level - LEVELS[49], 2) for level in LEVELS[50:]],
            [*STEPS[:49], None, *STEPS[50:]],
        ),
        ([*LEVELS[:9], 0, *LEVELS[10:]], [*STEPS[:8], *[round(sum(STEPS[8:10]) / 2, 9)] * 2, *STEPS[10:]]),
    ],
    ids=["steady", "new", "rollover", "swap", "dropout"],
)
def test_registers_are_recognised_and_book_no_false_energy(files, levels, expected):
    result = files.read(table(every(30, 97), levels, "time,value"))
    assert result.series() == run("2024-05-01", 30, expected)


def test_register_runs_on_from_file_to_file(files):
    header, *rows = table(every(30, 97), LEVELS, "time,Zählerstand")
    paths = [files.write([header, *part], name) for name, part in (("b", rows[48:]), ("a", rows[:48]))]
    assert read_files(*paths, meter="M1").series() == run("2024-05-01", 30, STEPS)


def test_tariff_registers_in_rows(files):
    lines = ["meter,time,obis,value"]
    for time, level in zip(every(30, 97), LEVELS, strict=True):
        lines += [
            f"M1,{time},1-0:1.8.1,{level}",
            f"M1,{time},1-0:1.8.2,{2 * level}",
            f"M1,{time},1-0:2.8.0,5",
        ]
    result = files.read(lines)
    assert result.values(channel="import") == pytest.approx([3 * step for step in STEPS])
    assert result.values(channel="export") == [0] * 96


@pytest.mark.parametrize(
    "values",
    [
        [0.1, 0.2, 0.3, 0.4, 0.5],
        [n % 48 / 10 for n in range(480)],
        [round(0.1 + n / 1000, 3) for n in range(480)],
        list(range(1, 481)),
        [500] * 48,
        [1000 + v for v in load(48)],
    ],
)
def test_intervals_that_only_resemble_a_register(files, values):
    assert files.read(table(every(30, len(values)), values, "time,value")).values() == pytest.approx(values)


def test_values_flag_wins_over_the_guess(files):
    assert files.read(table(every(30, 3), [1, 3, 4]), values="cumulative").values() == [2, 1]
    assert files.read(table(every(30, 97), LEVELS), values="intervals").values() == LEVELS


def local_midnights(count, first="2024-03-01"):
    return [
        at(str(day)) - (3600 if day <= datetime(2024, 3, 31) else 7200) for day in every(1440, count, first)
    ]


@pytest.mark.parametrize("late", [0, -10, 100])
def test_a_register_read_daily_gives_daily_totals(files, late):
    times = [time + timedelta(minutes=late) for time in every(1440, 97, "2024-03-01")]
    result = files.read(table(times, LEVELS), timezone=ZONE)
    assert result.series() == [
        (time, 1440, step) for time, step in zip(local_midnights(96), STEPS, strict=True)
    ]
    assert set(result.qualities()) == {"actual"}


def test_a_register_read_weekly_is_refused(files):
    assert "less often than daily" in files.refusal(table(every(7 * 1440, 97), LEVELS))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,kWh", "{a:%F},{v}"),
        ("time,kWh", "{a:%FT%T%z},{v}"),
        ("time,kWh", "{u:%FT%TZ},{v}"),
        ("time,kWh", "{a:%F} 23:59:59,{v}"),
        ("period end,kWh", "{b:%F %T},{v}"),
        ("start,end,kWh", "{a:%FT%T%z},{b:%FT%T%z},{v}"),
        ("date,minutes,kWh", "{a:%F},1440,{v}"),
    ],
)
def test_daily_totals_across_a_clock_change(files, header, row):
    days = [day.replace(tzinfo=ZoneInfo(ZONE)) for day in every(1440, 11, "2024-03-25")]
    rows = [
        row.format(a=a, b=b, u=a.astimezone(UTC), v=v)
        for (a, b), v in zip(pairwise(days), load(10), strict=True)
    ]
    expected = [(time, 1440, v) for time, v in zip(local_midnights(10, "2024-03-25"), load(10), strict=True)]
    assert files.read([header, *rows], timezone=ZONE).series() == expected


def test_a_meter_that_changes_from_daily_totals_to_intervals(files):
    times = every(1440, 10) + every(30, 48, "2024-05-11")
    expected = run("2024-05-01", 1440, load(58)[:10]) + run("2024-05-11", 30, load(58)[10:])
    assert files.read(table(times, load(58))).series() == expected


def test_a_count_that_starts_again_each_day(files):
    counts = [round(sum(load(96)[n // 24 * 24 : n + 1]), 2) for n in range(96)]
    assert files.read(table(every(60, 96), counts, "time,Yield today (kWh)")).values() == load(96)[1:]


@pytest.mark.parametrize("parts", [("1.8.0", "1.8.1", "1.8.2"), ("1.8.3", "1.8.1", "1.8.2")])
def test_a_total_register_is_not_added_to_its_tariffs(files, parts):
    lines = ["time,obis,value"]
    for time, level in zip(every(30, 97), LEVELS, strict=True):
        lines += [f"{time},{part},{share * level}" for part, share in zip(parts, (3, 1, 2), strict=True)]
    assert files.read(lines).values() == pytest.approx([3 * step for step in STEPS])


def test_tariffs_and_phases_are_two_ways_to_divide_one_total(files):
    cells = [f"{v},{2 * v},{v},{v},{v}" for v in load(12)]
    result = files.read(table(every(30, 12), cells, "time,T1 kWh,T2 kWh,L1 kWh,L2 kWh,L3 kWh"))
    assert result.values() == pytest.approx([3 * v for v in load(12)])


def test_a_stray_year_does_not_stretch_a_register(files):
    lines = table([*every(30, 96), datetime(9024, 5, 3, tzinfo=UTC)], LEVELS)
    assert files.read(lines).values() == STEPS[:-1]
