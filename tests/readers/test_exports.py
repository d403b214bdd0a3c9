"""Look-alikes of utilities' exports, each over a day on which the clocks go back where it can show one."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.readers.reading import HALF_HOUR, ends_of, load, local_times, run


def comma(value):
    return str(value).replace(".", ",")


def periods(day, zone, minutes):
    starts = local_times(day, zone, minutes, days=2)
    values = load(len(starts))
    return list(zip(starts, ends_of(starts, minutes), values, strict=True)), run(starts[0], minutes, values)


def test_octopus(files):
    rows, expected = periods("2024-10-27", "Europe/London", 30)
    lines = [f"{v}, {v * 24.5:.2f}, 1.2, {a.isoformat()}, {b.isoformat()}" for a, b, v in rows]
    header = "Consumption (kwh), Estimated Cost Inc. Tax (p), Standing Charge Inc. Tax (p), Start, End"
    result = files.read([header, *lines])
    assert result.series() == expected
    assert set(result.qualities()) == {"actual"}


def test_pge_with_account_lines_and_inclusive_ends(files):
    rows, expected = periods("2023-03-12", "America/Los_Angeles", 15)
    lines = [
        "Name,A CUSTOMER",
        'Address,"1 MAIN ST, TOWN CA"',
        "Account Number,1234567",
        "Service,Service 1",
        "",
    ]
    lines.append("TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES")
    for number, (a, _, v) in enumerate(rows):
        note = ",* This data was estimated" * (number == 5)
        lines.append(
            f"Electric usage,{a:%Y-%m-%d,%H:%M},{a + timedelta(minutes=14):%H:%M},{v},0.00,$0.03{note}"
        )
    result = files.read(lines, timezone="America/Los_Angeles")
    assert result.keys == {("1234567", "import"), ("1234567", "export")}
    assert result.series(channel="import") == expected
    assert result.qualities().count("estimated") == 2


def test_esb_newest_first_in_kilowatts_stamped_at_the_end(files):
    rows, expected = periods("2024-10-27", "Europe/Dublin", 30)
    lines = [
        f"10012345678,000000000031234567,{value},Active {flow} Interval (kW),{b:%d-%m-%Y %H:%M}"
        for _, b, v in reversed(rows)
        for flow, value in (("Import", 2 * v), ("Export", 0.5))
    ]
    header = "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time"
    result = files.read([header, *lines], timezone="Europe/Dublin")
    assert result.series("10012345678", "import") == expected
    assert set(result.values(channel="export")) == {0.25}


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27", "2024-05-02"])
@pytest.mark.parametrize("hour", ["{}", "{:02}:00"])
def test_spanish_hours_numbered_up_to_25(files, day, hour):
    starts = local_times(day, "Europe/Madrid", 60)
    values = load(len(starts))
    lines = ["CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO"]
    for number, v in enumerate(values, 1):
        lines.append(
            f"ES0021X;{starts[0]:%d/%m/%Y};{hour.format(number)};{comma(v)};0,5;0;{'RE'[number == 2]}"
        )
    lines += [f"ES0021Y;15/01/2024;{hour.format(number)};1;0,5;0;R" for number in range(1, 25)]
    result = files.read(lines, timezone="Europe/Madrid")
    assert result.series("ES0021X", "import") == run(starts[0], 60, values)
    assert set(result.values(channel="export")) == {0.5}
    assert result.qualities().count("estimated") == 3


def test_eloverblik(files):
    rows, expected = periods("2024-10-27", "Europe/Copenhagen", 60)
    lines = ["MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet;Type"]
    lines += [
        f"571313100000000001\t;{a:%d-%m-%Y %H:%M:%S};{b:%d-%m-%Y %H:%M:%S};{comma(v)};KWH;Målt;Tidsserie"
        for a, b, v in rows
    ]
    result = files.read("\r\n".join(lines).encode("cp1252"), timezone="Europe/Copenhagen")
    assert result.series("571313100000000001", "import") == expected
    assert "warning" not in result.notes


def test_fingrid(files):
    rows, expected = periods("2024-10-27", "Europe/Helsinki", 15)
    lines = [
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu"
    ]
    lines += [
        f"643000000000000001;8716867000030;PT15M;kWh;BN01;{a.astimezone(UTC):%FT%TZ};{comma(v)}0000;OK"
        for a, _, v in rows
    ]
    assert files.read(lines).series("643000000000000001", "import") == expected


def test_wiener_netze(files):
    rows, expected = periods("2024-10-27", "Europe/Vienna", 15)
    lines = [
        "\ufeffDatum;Zeit von;Zeit bis;Gasse - AT0010000000000000001000000000001 (1) - Verbrauch [kWh];;"
    ]
    lines += [f"{a:%d.%m.%Y;%H:%M:%S};{b:%H:%M:%S};{comma(v)};;" for a, b, v in rows]
    assert files.read(lines, timezone="Europe/Vienna").series(channel="import") == expected


def test_austrian_community_columns(files):
    rows, expected = periods("2024-10-27", "Europe/Vienna", 15)
    lines = ["Messzeitpunkt;Verbrauch (kWh);Qualität;Eigendeckung (kWh);Qualität EG;"]
    lines += [f"{b:%d.%m.%Y %H:%M};{comma(v)};L1;0,01;L2;" for _, b, v in rows]
    result = files.read(lines, timezone="Europe/Vienna")
    assert result.series(channel="import") == expected
    assert {(r.channel, r.quality) for r in result.readings} == {
        ("import", "actual"),
        ("self-consumption", "substituted"),
    }


def test_linky_watts_with_facts_above_the_header(files):
    rows, expected = periods("2022-10-30", "Europe/Paris", 30)
    lines = [
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur metier;Unite;Pas en minutes",
        "09876543210987;Courbe de charge;30/10/2022;01/11/2022;Production;W;",
        "Horodate;Valeur",
    ]
    lines += [f"{b.isoformat()};{round(v * 2000)}" for _, b, v in rows[3:-3]]
    assert files.read(lines).series("09876543210987", "generation") == expected[3:-3]


def test_linky_with_the_whole_export_s_dates_in_every_row(files):
    rows, expected = periods("2024-03-13", "Europe/Paris", 30)
    lines = ["Identifiant PRM;Date de début;Date de fin;Unité;Horodate;Valeur;Pas;Indice de vraisemblance"]
    lines += [
        f"123;2024-03-13 00:00:00;2024-03-15 00:00:00;W;{b:%F %T};{round(v * 2000)};PT30M;0"
        for _, b, v in rows
    ]
    assert files.read(lines, timezone="Europe/Paris").series("123") == expected


def test_smart_meter_texas(files):
    rows, expected = periods("2023-03-12", "America/Chicago", 15)
    lines = [
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,"
        "CONSUMPTION_SURPLUSGENERATION"
    ]
    for kind in ("Consumption", "Surplus Generation"):
        lines += [
            f"'1044372,{a:%m/%d/%Y},03/15/2023 07:40:29, {a:%H:%M}, {b:%H:%M},{v},A,{kind}"
            for a, b, v in rows
        ]
        lines.append(f"'1044372,03/12/2023,,02:00,02:15,,,{kind}")
    result = files.read(lines, timezone="America/Chicago")
    assert result.series("1044372", "import") == result.series("1044372", "export") == expected


def test_sdge_twelve_hour_clock_and_duration(files):
    rows, expected = periods("2024-05-13", "America/Los_Angeles", 15)
    lines = ["Meter Number,05123456", "Reading Start,5/13/2024 00:00", "Total Usage,99.5", "UOM,kWh"]
    lines.append("Meter Number,Date,Start Time,Duration,Consumption,Generation,Net")
    lines += [f'"05123456","{a:%-m/%-d/%Y}","{a:%-I:%M %p}","15","{v}","","{v}"' for a, _, v in rows]
    result = files.read(lines, timezone="America/Los_Angeles")
    assert result.series("05123456", "import") == result.series("05123456", "net") == expected


def test_sce_sections_for_each_day_and_direction(files):
    rows, expected = periods("2024-05-13", "UTC", 60)
    lines = ["Energy Usage Information", '"For location: 1 MAIN ST"', ""]
    for day in (rows[:24], rows[24:]):
        lines.append(f'"Data for period starting: {day[0][0]:%F %T}  for 24 hours"')
        for flow, share in (("Delivered", 1), ("Received", 0)):
            lines.append(
                f"Energy {flow} time period,Usage {flow}(Real energy in kilowatt-hours),Reading quality"
            )
            lines += [f'"{a:%F %T}\xa0to {b:%F %T}","{v * share}",""' for a, b, v in day] + [""]
    result = files.read(lines)
    assert result.series(channel="import") == expected
    assert result.values(channel="export") == [0] * 48
    assert "warning" not in result.notes


def test_sections_that_are_export_import_and_net(files):
    starts = local_times("2024-05-13", "UTC", 60)
    drawn, fed = load(24), [-v for v in load(24, seed=3)]
    lines = []
    for values in (fed, drawn, [round(a + b, 2) for a, b in zip(drawn, fed, strict=True)]):
        lines += ["====", " Start date: 2024-05-13 00:00 for 1 day", " Time period,Usage (kWh),Events"]
        lines += [
            f" {a:%F %H:%M} to {b:%F %H:%M},{v},,"
            for a, b, v in zip(starts, ends_of(starts, 60), values, strict=True)
        ]
    result = files.read(lines)
    assert result.values(channel="import") == drawn
    assert result.values(channel="export") == [-v for v in fed]
    assert len(result.values(channel="net")) == 24


def test_ausgrid_solar_home_row_per_day(files):
    labels = [f"{t:%-H:%M}" for t in ends_of(local_times("2012-07-13", "UTC"))]
    lines = ["Solar home electricity data. Read the notes before use." + "," * 53]
    lines.append(
        f"Customer,Generator Capacity,Postcode,Consumption Category,date,{','.join(labels)},Row Quality"
    )
    for customer in (1, 2):
        for seed, kind in enumerate(("CL", "GC", "GG")):
            lines.append(f"{customer},3.78,2076,{kind},13/07/2012,{','.join(map(str, load(48, seed)))},")
    result = files.read(lines)
    for seed, channel in enumerate(("import-2", "import", "generation")):
        assert result.series("2", channel) == run("2012-07-13", 30, load(48, seed))


def test_uci_column_per_meter_stamped_at_the_end(files):
    rows, expected = periods("2012-01-01", "UTC", 15)
    lines = ['"";"MT_001";"MT_002"', *(f'"{b:%F %T}";0;{comma(4 * v)}' for _, b, v in rows)]
    result = files.read(lines, unit="kW")
    assert result.series("MT_002") == expected
    assert result.values("MT_001") == [0] * len(rows)


def test_uci_household_quantities(files):
    lines = ["Date;Time;Global_active_power;Global_reactive_power;Voltage;Global_intensity"]
    lines += [f"16/12/2006;17:2{n}:00;{p};0.418;234.8;18.4" for n, p in enumerate(("4.2", "?", "6.0", "3.6"))]
    assert "--unit" in files.refusal(lines)
    result = files.read(lines, unit="kW", columns=(("value", "Global_active_power"),))
    assert result.series() == run("2006-12-16T17:20", 1, [0.07, None, 0.1, 0.06])


def test_smart_grid_smart_city(files):
    rows, expected = periods("2013-01-05", "UTC", 30)
    lines = [
        "CUSTOMER_ID,READING_DATETIME,CALENDAR_KEY,EVENT_KEY,GENERAL_SUPPLY_KWH,CONTROLLED_LOAD_KWH,"
        "GROSS_GENERATION_KWH,NET_GENERATION_KWH,OTHER_KWH"
    ]
    lines += [
        f"{c},{a:%F %T},{281000 + n},0,{v},0.5,0,0,0"
        for c in (10006414, 10006486)
        for n, (a, _, v) in enumerate(rows)
    ]
    result = files.read(lines)
    assert result.series("10006486", "import") == expected
    assert set(result.values("10006414", "import-2")) == {0.5}


def test_london_blocks_with_numbered_half_hours(files):
    lines = ["LCLid,day," + ",".join(f"hh_{n}" for n in range(48))]
    lines += [f"MAC1,2013-01-0{day}," + ",".join(map(str, load(48, day))) for day in (1, 2)]
    assert files.read(lines).series("MAC1") == run("2013-01-01", 30, load(48, 1) + load(48, 2))


def test_london_with_a_null_off_the_grid(files):
    rows, expected = periods("2012-12-18", "UTC", 30)
    lines = [f"MAC1,Std,{a:%F %T}.0000000, {v} ,ACORN-A,Affluent" for a, _, v in rows]
    lines.insert(31, "MAC1,Std,2012-12-18 15:13:41.0000000,Null,ACORN-A,Affluent")
    result = files.read(["LCLid,stdorToU,DateTime,KWH/hh (per half hour) ,Acorn,Acorn_grouped", *lines])
    assert result.series("MAC1", "import") == expected
    assert "warning" not in result.notes


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27", "2024-06-01"])
def test_settlement_periods(files, day):
    starts = local_times(day, "Europe/London")
    values = load(len(starts))
    lines = [f"1200012345678,{day},{number},{v}" for number, v in enumerate(values, 1)]
    result = files.read(["MPAN,Settlement Date,Settlement Period,kWh", *lines], timezone="Europe/London")
    assert result.series("1200012345678") == run(starts[0], 30, values)


def test_fluvius_tariff_rows_with_the_repeated_hour_interleaved(files):
    rows, expected = periods("2021-10-31", "Europe/Brussels", 15)
    lines = [
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Metertype;Register;Volume;Eenheid;Validatiestatus"
    ]
    for a, b, v in sorted(rows, key=lambda row: row[0].replace(tzinfo=None)):
        for flow, value in (("Afname", comma(v)), ("Injectie", "")):
            tariff = "Dag" if 7 <= a.hour < 22 else "Nacht"
            status = "Gevalideerd" if value else "Geen verbruik"
            times = f"{a:%d-%m-%Y;%T};{b:%d-%m-%Y;%T}"
            lines.append(f'{times};="541400000000000001";Digitale Meter;{flow} {tariff};{value};kWh;{status}')
    result = files.read(lines, timezone="Europe/Brussels")
    assert result.keys == {("541400000000000001", "import")}
    assert result.series() == expected


def test_e_redes_power_by_date_and_hour(files):
    rows, expected = periods("2024-10-27", "Europe/Lisbon", 15)
    lines = [
        "CPE;PT0002000012345678AB",
        "Intervalo;15 min",
        "",
        "Data;Hora;Consumo registado, Ativa (kW);Estado",
    ]
    lines += [f"{b:%Y/%m/%d;%H:%M};{comma(4 * v)};Real" for _, b, v in rows]
    assert files.read(lines, timezone="Europe/Lisbon").series("PT0002000012345678AB") == expected


def test_tauron_in_its_code_page(files):
    values = load(24)
    lines = ["Data; Wartość kWh;Rodzaj"]
    lines += [
        f"2024-05-13 {n}:00;{comma(v)};{kind}"
        for kind in ("pobór", "oddanie")
        for n, v in enumerate(values, 1)
    ]
    result = files.read("\n".join(lines).encode("cp1250"))
    assert result.series(channel="import") == result.series(channel="export") == run("2024-05-13", 60, values)
    assert "cp1250" in result.notes


def test_elhub(files):
    rows, expected = periods("2024-10-27", "Europe/Oslo", 60)
    lines = [f"{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{comma(v)};Avlest" for a, b, v in rows]
    assert (
        files.read(["Fra;Til;KWH 60 Forbruk;Kvalitet", *lines], timezone="Europe/Oslo").series() == expected
    )


def test_glow_epoch_seconds(files):
    rows, expected = periods("2024-10-27", "Europe/London", 30)
    lines = [f"{a.timestamp():.0f},{v},{a:%F %T}" for a, _, v in rows]
    assert files.read(["epochTimestamp,kWh,dateTime", *lines]).series() == expected


def test_n3rgy_header_that_says_utc(files):
    rows, expected = periods("2024-06-01", "UTC", 30)
    lines = ["timestamp (UTC),energyConsumption (kWh)", *(f"{a:%F %H:%M},{v}" for a, _, v in rows)]
    assert files.read(lines, timezone="Europe/London").series() == expected


def test_obis_columns(files):
    rows, expected = periods("2024-06-01", "UTC", 15)
    lines = ["Zeitstempel;1-1:1.29.0 [kWh];Status;1-1:2.29.0 [kWh];Status"]
    lines += [f"{b:%d.%m.%Y %H:%M};{comma(v)};W;0;E" for _, b, v in rows]
    result = files.read(lines)
    assert result.series(channel="import") == expected
    assert {(r.channel, r.quality) for r in result.readings} == {
        ("import", "actual"),
        ("export", "estimated"),
    }


def test_p1_registers_with_phases_and_gas(files):
    rows, expected = periods("2024-10-27", "Europe/Amsterdam", 15)
    lines = ["time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W,Total gas used m3"]
    levels = [8000.0, 4000.0]
    for number, (a, _, v) in enumerate(rows):
        lines.append(
            f"{a:%F %H:%M},{levels[0]:.3f},{levels[1]:.3f},30.5,70.25,{number * 7 % 900},{900 + number}"
        )
        levels[7 <= a.hour < 23] += v
    result = files.read(lines, timezone="Europe/Amsterdam")
    assert result.series(channel="import") == expected[:-1]
    assert result.values(channel="export") == [0] * (len(rows) - 1)
    assert len(result.keys) == 2


def test_inverter_portal(files):
    start = datetime(2024, 6, 13, 10)
    lines = [f"{start + n * HALF_HOUR:%m/%d/%Y %H:%M} -0700,{wh}" for n, wh in enumerate((250, 900, 410))]
    result = files.read(["Date/Time,Energy Produced (Wh)", *lines, 'Total,"1,560"'])
    assert result.series(channel="generation") == run("2024-06-13T17:00", 30, [0.25, 0.9, 0.41])
    assert "warning" not in result.notes


def test_web_service_json(files):
    rows, expected = periods("2024-10-27", "Europe/London", 30)
    items = [
        {"consumption": v, "interval_start": a.isoformat(), "interval_end": b.isoformat()} for a, b, v in rows
    ]
    assert files.read([{"count": len(items), "next": None, "results": items[::-1]}]).series() == expected
