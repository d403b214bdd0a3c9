"""Real exports, against counts and totals worked out here without the product."""

import csv
import re
from collections import defaultdict

import pytest

from tests.readers.reading import at, read_files


def rows(path, separator=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=separator))


def comma(cell):
    return float(cell.replace(",", "."))


def enel(path):
    return {"import": [comma(cell) for row in rows(path, ";")[1:] for cell in row[1:] if cell]}


def enedis(path):
    return {"import": [int(watts) / 2000 for _, watts in rows(path, ";")[3:]]}


def fluvius(path):
    return {
        channel: [comma(row[8]) for row in rows(path, ";") if row[7].startswith(word) and row[8]]
        for channel, word in (("import", "Afname"), ("export", "Injectie"))
    }


def united_power(path):
    values = [float(row[1]) for row in rows(path) if row and " to " in row[0]]
    return {"export": [-value for value in values[:48]], "import": values[48:96], "net": values[96:]}


def green_button(path):
    found = re.findall(r"</timePeriod>\s*<value>(\d+)<", path.read_text())
    return {"import": [int(wh) / 1000 for wh in found]}


def london(path):
    return {"import": list({row[2]: float(row[3]) for row in rows(path)[1:]}.values())}


def homewizard(path):
    levels = [list(map(float, row[1:])) for row in rows(path)[1:]]
    steps = list(zip(levels, levels[1:], strict=False))  # noqa: RUF007
    return {
        "import": [sum(after[:2]) - sum(before[:2]) for before, after in steps],
        "export": [sum(after[2:]) - sum(before[2:]) for before, after in steps],
    }


@pytest.mark.parametrize(
    ("name", "zone", "work_out", "first"),
    [
        ("day_per_row_96_enel.csv", "Europe/Rome", enel, "2024-08-31T22:00"),
        ("enedis_courbe_de_charge.csv", "Europe/Paris", enedis, "2022-07-28T22:00"),
        ("fluvius_kwartiertotalen.csv", "Europe/Brussels", fluvius, None),
        ("greenbutton_csv_united_power.csv", "America/Denver", united_power, "2025-10-19T06:00"),
        ("greenbutton_reference.xml", "America/Los_Angeles", green_button, "2011-01-01T08:00"),
        ("lcl_long_duplicates.csv", "UTC", london, "2013-01-01T00:00"),
        ("p1_cumulative_homewizard.csv", "Europe/Amsterdam", homewizard, "2022-08-31T22:00"),
    ],
)
def test_every_value_of_a_real_export(shared, name, zone, work_out, first):
    result = read_files(shared / "formats" / name, timezone=zone)
    expected = work_out(shared / "formats" / name)
    assert {channel for _, channel in result.keys} == set(expected)
    for channel, values in expected.items():
        found = result.values(channel=channel)
        assert (len(found), sum(found)) == (len(values), pytest.approx(sum(values), abs=1e-6))
        # One register stalls once, and its double step is shared between two intervals.
        differing = sum(abs(a - b) > 1e-6 for a, b in zip(found, values, strict=True))
        assert differing == 2 * (work_out is homewizard and channel == "export")
    assert first is None or result.series()[0][0] == at(first)
    assert "warning" not in result.notes


@pytest.mark.parametrize(
    "name",
    [
        "many_nmis.zip",
        "month_solar.csv",
        "multiple_meters.csv",
        "multiple_quality.csv",
        "portal_no_100_header.csv",
    ],
)
def test_real_nem12_agrees_with_nemreader(shared, name):
    from nemreader import NEMFile

    path = shared / "formats" / f"nem12_{name}"
    channels = {"E1": "import", "E2": "import-2", "B1": "export", "Q1": "reactive", "K2": "reactive-export-2"}
    expected, found = defaultdict(dict), defaultdict(dict)
    for nmi, streams in NEMFile(path).nem_data().readings.items():
        for suffix, readings in streams.items():
            for r in readings:
                value = round(r.read_value / (1 if r.uom.lower().startswith("k") else 1000), 9)
                about = ((r.t_end - r.t_start).seconds // 60, value, r.quality_method.startswith("A"))
                expected[nmi, channels[suffix]][at(str(r.t_start)) - 10 * 3600] = about
    for r, start, value in read_files(path, timezone="Australia/Sydney").intervals():
        found[r.meter, r.channel][start] = (r.minutes, round(value, 9), r.quality == "actual")
    assert found == expected
