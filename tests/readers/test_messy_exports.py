"""Exports in many languages and layouts. Each is read right, or else refused or warned of."""

import json
from datetime import UTC, datetime

import pytest

from tests.readers.documents import workbook, zipped
from tests.readers.home import HOURS, SUN, TIMES, USE, ZONE, hourly, rows, with_commas
from tests.readers.reading import convert

HOME = {"import": hourly(USE)}
WITH_ROOF = HOME | {"export": hourly(SUN)}
TWO_HOMES = {"import": sorted(hourly(USE) * 2)}
FROM_REGISTER = {"import": hourly(USE[:-1])}
DAYS = [HOURS[first : first + 24] for first in (0, 24, 48)]


def in_utc(seconds):
    return f"{datetime.fromtimestamp(seconds, UTC):%FT%TZ}"


def listed(field):
    return [{"from": f"{h.t:%FT%T}+02:00", "value": getattr(h, field)} for h in HOURS]


def json_lines(records):
    return "\n".join(map(json.dumps, records))


RIGHT = {
    "register beside usage, Slovene": (
        with_commas("Datum;Stanje;Poraba", lambda h: f"{h.end};{h.level + h.use:.3f};{h.use}"),
        HOME,
    ),
    "tariff registers beside usage, French": (
        rows(
            "Date;Index heures pleines (Wh);Index heures creuses (Wh);"
            "Conso heures pleines (Wh);Conso heures creuses (Wh)",
            lambda h: (
                f"{h.t};{1e6 + 1e3 * sum(e.day for e in HOURS[: h.n]):.0f};"
                f"{2e6 + 1e3 * sum(e.night for e in HOURS[: h.n]):.0f};{h.day * 1e3:.0f};{h.night * 1e3:.0f}"
            ),
        ),
        HOME,
    ),
    "tariffs, Polish": (
        with_commas(
            "Data;Pobór strefa dzienna (kWh);Pobór strefa nocna (kWh);Oddanie (kWh)",
            "{t};{day};{night};{sun}",
        ),
        WITH_ROOF,
    ),
    "constant, Spanish": (
        with_commas("CUPS;Fecha;Consumo;Constante", "ES0021000000000001AB;{t};{wh};0.001"),
        HOME,
    ),
    "scaler, DLMS": (
        rows(
            "serial,timestamp,obis,value,scaler,unit",
            lambda h: f"L1,{h.t},1-0:1.8.0,{h.level * 1e4:.0f},-1,Wh",
        ),
        FROM_REGISTER,
    ),
    "scale in the header": (rows("time,Usage (0.001 kWh)", "{t},{wh}"), HOME),
    "two points of a customer, Czech": (
        zipped(
            {
                n: with_commas(
                    f"Zákazník;77001\nOdběrné místo;85918240000000000{n}\nDatum;Spotřeba [kWh]", "{t};{use}"
                )
                for n in "12"
            }
        ),
        TWO_HOMES,
    ),
    "hours down, dates across": (
        "Uhrzeit;14.06.2024;15.06.2024;16.06.2024;Summe\n"
        + "".join(f"{h:02}:00;{';'.join(map(str, USE[h::24]))};1\n" for h in range(24))
        + "Summe;1;2;3;4",
        HOME,
    ),
    "date in its first row": (
        with_commas(
            "Fecha;Hora;Consumo kWh", lambda h: f"{h.t:%d/%m/%Y}" * (h.t.hour == 0) + f";{h.t:%H:%M};{h.use}"
        ),
        HOME,
    ),
    "date on its own line": (
        with_commas(
            "Hora;Consumo (kWh)",
            lambda h: f"Data: {h.t:%d/%m/%Y};\n" * (h.t.hour == 0) + f"{h.t:%H:%M};{h.use}",
        ),
        HOME,
    ),
    "ids in their first rows": (
        "Kunde;Zählernummer;Zeit;kWh\n"
        + "".join(
            rows("", "{t};{use}").replace("\n", "\n;;").replace("2024", f"77;1ISK{n};2024", 1)[:-2]
            for n in "12"
        ),
        TWO_HOMES,
    ),
    "channels side by side": (
        rows(
            "Import;;;Export;\nTime;kWh;;Time;kWh",
            lambda h: f"{h.t};{h.use};;{TIMES[-1 - h.n]};{SUN[-1 - h.n]}",
        ),
        WITH_ROOF,
    ),
    "milliseconds, no header": (rows("", "M7;{epoch}000;{use}"), HOME),
    "ends in UTC": (rows("timestamp,kWh", lambda h: f"{in_utc(h.epoch + 3600)},{h.use}"), HOME),
    "new register": (
        rows("time,Import kWh", lambda h: f"{h.t},{h.level - 5228:.3f}", hours=HOURS[:25]),
        {"import": hourly(USE[:24])},
    ),
    "intervals called readings": (
        rows("Meter,Time,Register,Reading (kWh)", "M1,{t},1.8.0,{use}", "M1,{t},2.8.0,0"),
        HOME | {"export": hourly([0] * 72)},
    ),
    "a sheet of gas": (
        workbook(
            Strom=[("Zeit", "kWh"), *zip(TIMES, USE, strict=True)],
            Gas=[("Zeit", "kWh"), *zip(TIMES, SUN, strict=True)],
        ),
        HOME,
    ),
    "JSON, lists in lists": (
        json.dumps(
            {
                "data": {
                    "meters": [
                        {
                            "id": n,
                            "uom": "Wh",
                            "total": 1,
                            "reads": [{"ts": h.epoch, "v": h.wh} for h in HOURS],
                        }
                        for n in ("A1", "A2")
                    ]
                }
            },
            indent=1,
        ),
        TWO_HOMES,
    ),
    "JSON, a list a channel": (
        json.dumps(
            {
                "unit": "kWh",
                "consumption": listed("use"),
                "feedIn": listed("sun"),
                "gas": listed("wh"),
                "links": [{"href": "x"}],
            }
        ),
        WITH_ROOF,
    ),
    "JSON, blocks": (
        json_lines(
            {
                "meterId": "X9",
                "startTime": str(day[0].t),
                "intervalLength": 3600,
                "unit": "Wh",
                "values": [h.wh for h in day],
            }
            for day in DAYS
        ),
        HOME,
    ),
    "JSON, pairs": (
        json.dumps({"serial": "S1", "units": "kWh", "data": [[h.epoch, h.use] for h in HOURS]}),
        HOME,
    ),
    "JSON, keys": (
        json.dumps({"unit": "kWh", "series": {n: {str(h.t): h.use for h in HOURS} for n in ("M1", "M2")}}),
        TWO_HOMES,
    ),
    "JSON, positions": (
        json_lines(
            {
                "mRID": "571313100000000001",
                "period": {
                    "resolution": "PT1H",
                    "start": in_utc(day[0].epoch),
                    "end": in_utc(day[0].epoch + 86400),
                },
                "points": [{"position": str(h.t.hour + 1), "quantity": str(h.use)} for h in day[::-1]],
            }
            for day in DAYS
        ),
        HOME,
    ),
    "JSON, parallel lists": (
        json.dumps(
            {"meter": "P1", "timestamps": list(map(str, TIMES)), "import_kwh": USE, "export_kwh": SUN}
        ),
        WITH_ROOF,
    ),
    "JSON, registers": (
        json_lines(
            {
                "meterNo": "Q1",
                "readTime": str(h.t),
                "registers": [{"obis": "1.8.0", "value": h.level, "unit": "kWh"}],
            }
            for h in HOURS
        ),
        FROM_REGISTER,
    ),
}
ESTIMATED_ON_THE_SECOND_DAY = {
    "negated": rows("Date;Conso (kWh);Statut", lambda h: f"{h.t};{h.use};{'non ' * (h.t.day == 15)}valide"),
    "only where set": json_lines(
        {"device": {"id": "D1"}, "at": str(h.t), "import": {"value": h.use, "unit": "kWh"}}
        | ({"flags": ["estimated"]} if h.t.day == 15 else {})
        for h in HOURS
    ),
}
NOT_ELECTRICITY = {
    "beside its volume": rows(
        "Start,Volume (m3),Consumption (kWh)", lambda h: f"{h.t},{h.use / 11.1:.4f},{h.use}"
    ),
    "title": rows("Consommation de gaz\nDate;Energie (kWh)", "{t};{use}"),
    "fact above": rows("Sparte;Gas\nZeit;Verbrauch (kWh)", "{t};{use}"),
    "header": rows("Tijd;Gasverbruik (kWh)", "{t};{use}"),
    "OBIS": rows("Zeit;OBIS;Wert (kWh)", "{t};7-20:99.33.17;{use}"),
    "calorific value": rows("Zeit;Verbrauch (kWh);Brennwert", "{t};{use};11.2"),
    "litres": rows("Data;Consumo (litri)", "{t};{wh}"),
    "heat": rows("Fra;Forbrug (kWh);Fremløb °C;Volumen (m3)", lambda h: f"{h.t};{h.use};70;{h.use / 41:.4f}"),
}
IN_DOUBT = {
    "Hungarian import and export": (
        rows("Időpont;Vételezés (kWh);Visszatáplálás (kWh)", "{t};{use};{sun}"),
        "peaks at noon",
    ),
    "Greek generation": (rows("Ημερομηνία,Παραγωγή kWh", "{t},{sun}"), "peaks at noon"),
    "parts and their sum": (
        rows("Zeit;Haus;Pumpe;Alles", lambda h: f"{h.t};{h.use};{USE[-h.n]};{h.use + USE[-h.n]:.3f}"),
        "the sum of",
    ),
    "daily tariffs": (
        rows(
            "Tarih;Gunduz (kWh);Gece (kWh)",
            lambda h: f"2024-06-{h.n + 1:02};{h.use};{USE[-h.n]}",
            hours=HOURS[:20],
        ),
        "do not look like ids",
    ),
    "a sheet called Export": (
        workbook(Export=[("Zeit", "kWh"), *zip(TIMES, USE, strict=True)]),
        "only export",
    ),
}


@pytest.mark.parametrize("name", RIGHT)
def test_an_export_is_read_right_and_so_by_its_profile(files, tmp_path, name):
    content, expected = RIGHT[name]
    path, profile = files.write(content), tmp_path / "source.toml"
    result = convert(path, "--timezone", ZONE, "--write-profile", profile)
    assert {channel: result.series(channel=channel) for _, channel in result.keys} == expected, result.notes
    assert len({meter for meter, _ in result.keys}) == 1 + (expected is TWO_HOMES)
    assert not result.warnings
    assert convert(path, "--profile", profile).content() == result.content()


@pytest.mark.parametrize("name", ESTIMATED_ON_THE_SECOND_DAY)
def test_estimates_are_seen(files, name):
    qualities = files.read(ESTIMATED_ON_THE_SECOND_DAY[name]).qualities()
    assert qualities == ["actual"] * 24 + ["estimated"] * 24 + ["actual"] * 24


@pytest.mark.parametrize("name", NOT_ELECTRICITY)
def test_other_commodities_are_refused(files, name):
    assert "gas, water and heat are out of scope" in files.refusal(NOT_ELECTRICITY[name])


@pytest.mark.parametrize("name", IN_DOUBT)
def test_what_is_in_doubt_is_said(files, name):
    content, words = IN_DOUBT[name]
    result = convert(files.write(content), "--timezone", ZONE)
    assert words in (result.notes if result.status else result.warnings)


@pytest.mark.parametrize(
    "content",
    [
        rows("Date,2024-07-01\nyear,month,day,time,kWh", "{t.year},{t.month},{t.day},{t:%H:%M},{use}"),
        rows("From,2024-06-14,To,2024-06-17\nA\nB\nC\ntime,kWh,temperature,cost", "{t},{use},3,4"),
        rows("Description,Water pump\ntime,kWh", "{t},{use}"),
        rows("time,Factory", "{t},{use}"),
        rows("time,event,MT_001", lambda h: f"{h.t},{'test' * (h.n == 3)},{h.use}"),
        rows("time,kWh,Power factor,factor", "{t},{use},0.95,0.9"),
        rows("Account number,Invoice,time,kWh", "77,IN20240001234{t.day},{t},{use}"),
    ],
    ids=range(7),
)
def test_what_only_resembles_one_of_these_is_read_plainly(files, content):
    result = files.read(content, timezone=ZONE)
    assert (result.series(), len(result.keys), result.events) == (hourly(USE), 1, ())
