"""Tables whose values could pass for something that they are not."""

from datetime import datetime

import pytest

from tests.readers.reading import HALF_HOUR, load

TIMES = [f"{datetime(2024, 6, 13) + number * HALF_HOUR:%F %H:%M}" for number in range(12)]
VALUES = load(12)


def table(header, *rows):
    return [header, *(row.format(t=t, v=v) for t, v in zip(TIMES, VALUES, strict=True) for row in rows)]


@pytest.mark.parametrize("phases", [("(A)", "(B)"), ("A", "B"), ("L1", "L2"), ("phase B", "phase C")])
@pytest.mark.parametrize("out", ["Returned energy", "Energy delivered to the grid"])
def test_phases_are_summed_and_returned_energy_is_export(files, phases, out):
    names = ",".join(f"Active energy kWh {phase},{out} kWh {phase}" for phase in phases)
    result = files.read(table(f"time,{names}", "{t},{v},0.01,{v},0.02"))
    assert result.keys == {("export", "import"), ("export", "export")}
    assert result.values(channel="import") == [2 * value for value in VALUES]
    assert result.values(channel="export") == [0.03] * 12


@pytest.mark.parametrize("name", ["House", "Consumption"])
def test_lettered_meters_are_not_phases(files, name):
    result = files.read(table(f"time,{name} A (kWh),{name} B (kWh)", "{t},{v},{v}"))
    assert len({meter for meter, _ in result.keys}) == 2


def test_a_meters_returned_energy_beside_its_plain_column(files):
    header = "time,Flat 1 (kWh),Flat 1 returned (kWh),Flat 2 (kWh),Flat 2 returned (kWh)"
    result = files.read(table(header, "{t},{v},0.01,{v},0.02"))
    assert result.keys == {(f"Flat {n}", channel) for n in (1, 2) for channel in ("import", "export")}


def test_energy_received_from_the_grid_is_import(files):
    result = files.read(table("time,Received from grid kWh,Delivered to grid kWh", "{t},{v},0.01"))
    assert result.values(channel="import") == VALUES


@pytest.mark.parametrize("other_meter", ["A", "G"])
@pytest.mark.parametrize(
    ("column", "electric", "other"),
    [
        *(
            (name, "Electric", "Gas")
            for name in ("commodity", "fuel", "utility", "service", "type", "product")
        ),
        ("Service Type", "ELECTRICITY", "Natural Gas"),
        ("commodity", "E", "G"),
        ("utility", "Electric", "Steam"),
        ("Sparte", "Strom", "Wasser"),
    ],
)
def test_other_commodities_are_passed_over(files, column, electric, other, other_meter):
    rows = f"A,{{t}},{electric},{{v}}", f"{other_meter},{{t}},{other},1.5"
    result = files.read(table(f"meter,timestamp,{column},usage", *rows))
    assert (result.keys, result.values()) == ({("A", "import")}, VALUES)
    assert f"'{other}' is not a measure of electricity: 12" in result.notes


def test_a_home_heated_by_gas_still_uses_electricity(files):
    result = files.read(table("meter,timestamp,heating_fuel,kwh", "A,{t},Electric,{v}", "B,{t},Gas,{v}"))
    assert result.values("B", "import") == VALUES


@pytest.mark.parametrize("column", ["circuit", "type"])
def test_rows_that_only_an_unknown_column_tells_apart_are_refused(files, column):
    lines = table(f"meter,timestamp,{column},kwh", "A,{t},main,{v}", "B,{t},main,{v}", "C,{t},main,{v}")
    lines += [f"A,{time},garage,2" for time in TIMES[:5]]
    assert f"only '{column}' ('main', 'garage') tells them apart" in files.refusal(lines)
    assert files.read(lines, columns=(("channel", column),)).values("A", "garage") == [2] * 5
    assert files.read(lines, repeats="sum").values("A")[0] == VALUES[0] + 2


def test_a_revision_is_a_correction(files):
    lines = table("meter,timestamp,revision,kwh", "A,{t},1,{v}") + [f"A,{t},2,2" for t in TIMES[:5]]
    assert files.read(lines).values() == [2] * 5 + VALUES[5:]


@pytest.mark.parametrize("column", ["direction", "Flow Direction", "channel"])
@pytest.mark.parametrize("codes", ["D R", "DEL REC", "I E", "F R", "Delivered Received"])
def test_codes_of_direction(files, column, codes):
    into, out = codes.split()
    result = files.read(
        table(f"meter,timestamp,{column},kwh", f"A,{{t}},{into},{{v}}", f"A,{{t}},{out},0.01")
    )
    assert (result.values(channel="import"), result.values(channel="export")) == (VALUES, [0.01] * 12)


def test_a_phase_named_r_is_no_export(files):
    result = files.read(table("meter,timestamp,channel,kwh", *(f"A,{{t}},{c},{{v}}" for c in "RST")))
    assert {channel for _, channel in result.keys} == set("RST")


@pytest.mark.parametrize("unit", ["kWh", "kW"])
@pytest.mark.parametrize("mark", ["-9999", "-999", "-99999", "99999.999", "9999", "-999.9", "65535"])
def test_a_mark_of_a_failed_read_is_left_out_with_a_warning(files, mark, unit):
    lines = table(f"meter,timestamp,{unit}", "A,{t},{v}")
    lines[4] = f"A,{TIMES[3]},{mark}"
    result = files.read(lines)
    assert result.values() == [value / (1 if unit == "kWh" else 2) for value in VALUES[:3] + VALUES[4:]]
    assert "warning: left out 1 value (failed read)\n  line 5:" in result.notes


@pytest.mark.parametrize(
    ("unit", "usual", "nines"), [("Wh", 20, 999), ("kWh", 700, 999), ("W", -4000, -9999)]
)
def test_nines_that_can_be_real_are_kept(files, unit, usual, nines):
    lines = [f"meter,timestamp,value ({unit})", *(f"A,{t},{usual + n % 3}" for n, t in enumerate(TIMES))]
    lines[4] = f"A,{TIMES[3]},{nines}"
    assert len(files.read(lines).values()) == 12


def test_a_mark_in_a_message_is_warned_of(files):
    message = {"meter": "A", "time": "2024-06-13T00:00Z", "minutes": 30, "values": [0.2, -9999]}
    assert "warning: values such as -9999" in files.read([message]).notes


@pytest.mark.parametrize("unit", ["(K Wh)", "K Wh", "[kW h]", "\uff08kWh\uff09"])
def test_a_unit_with_a_space_or_wide_brackets(files, unit):
    result = files.read(table(f"time,House 1 {unit},House 2 {unit}", "{t},{v},{v}"))
    assert result.values("House 1") == VALUES


@pytest.mark.parametrize("cell", ["", "#DIV/0!"])
def test_a_row_that_lacks_its_meter_s_factor_is_left_out(files, cell):
    lines = table("meter,timestamp,kWh,factor", "A,{t},{v},10", "B,{t},{v},")
    lines[1] = lines[1].removesuffix("10") + cell
    result = files.read(lines)
    assert (result.values("A"), result.values("B")) == (pytest.approx([10 * v for v in VALUES[1:]]), VALUES)
    assert "line 2:" in result.notes


def test_an_id_whose_digits_a_spreadsheet_has_grouped(files):
    result = files.read(table("EAN;time;kWh", "871.600.000.000.000.017;{t};{v}"))
    assert result.keys == {("871600000000000017", "import")}
