import json
import random
from math import inf, isnan, nan

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.messages.internal import MeterEvent, Reading, Tick
from stream.messages.limits import MAX_MESSAGE_BYTES, MAX_NAME_LENGTH, MAX_NESTING, MAX_VALUES
from stream.messages.readings import (
    ReadingMessage,
    Unusable,
    encode_event,
    encode_reading,
    encode_tick,
    parse_message,
)
from stream.messages.registry import EntryMessage, parse_entry
from tests.pipeline.meter_stage.harness import MeterStageDriver, at

PLAIN = {"meter": "M1", "time": "2024-03-01T00:00:00Z", "minutes": 30, "value": 3}


def message(**changes):
    return json.dumps({k: v for k, v in (PLAIN | changes).items() if v is not ...}).encode()


def test_defaults():
    assert parse_message(message()) == Reading("M1", at("2024-03-01"), 30, [3.0], original=message())


@pytest.mark.parametrize(
    ("fields", "value", "unit", "channel"),
    [
        ({"unit": "Wh", "value": 9}, 0.009, "kWh", "import"),
        ({"unit": "KWH"}, 3, "kWh", "import"),
        ({"unit": "MWh"}, 3000, "kWh", "import"),
        ({"unit": "W", "value": 3000}, 1.5, "kWh", "import"),
        ({"unit": "kW", "minutes": 15.0}, 0.75, "kWh", "import"),
        ({"unit": "Kilowatt-hours"}, 3, "kWh", "import"),
        ({"unit": "VArh"}, 0.003, "kvarh", "reactive"),
        ({"unit": "kVA"}, 1.5, "kVAh", "apparent"),
        ({"unit": "volts"}, 3, "V", "voltage"),
        ({"unit": "mV"}, 0.003, "V", "voltage"),
        ({"channel": "Voltage"}, 3, "V", "voltage"),
        ({"channel": "E2", "multiplier": 40, "value": -3}, -120, "kWh", "E2"),
        ({"unit": None, "channel": None, "quality": None, "group": None}, 3, "kWh", "import"),
    ],
)
def test_units_and_channels(fields, value, unit, channel):
    reading = parse_message(message(**fields))
    assert (reading.values, reading.unit, reading.channel) == ([value], unit, channel)


@pytest.mark.parametrize(
    "time", ["2024-03-01T05:30:00+05:30", "2024-02-29 19:00-0500", "2024-03-01t00:00:00.000000000z"]
)
def test_offsets(time):
    reading = parse_message(message(time=time))
    assert (reading.start, reading.local) == (at("2024-03-01"), False)


def test_a_time_without_an_offset_is_marked_as_local():
    assert parse_message(message(time="2024-03-01T00:00:00")).local


def test_null_and_nan_are_missing():
    values = parse_message(message(value=..., values=[None, nan, 0])).values
    assert list(map(isnan, values)) == [True, True, False]


def test_a_senders_own_fields_a_numeric_id_and_a_byte_order_mark_are_accepted():
    reading = parse_message(b"\xef\xbb\xbf" + message(meter=17, source={"id": "[" * 40}, status="ok"))
    assert (reading.meter, reading.values) == ("17", [3])


def test_end_agrees_with_the_values():
    assert len(parse_message(message(value=..., values=[1] * 48, end="2024-03-02T00:00Z")).values) == 48


REFUSED = [
    (b"", "not-json", "not JSON"),
    (b"\xff\xfe", "not-json", "UTF-8"),
    (b"[1]", "not-json", "one JSON object"),
    (message(meter="\ud800"), "not-json", "surrogate"),
    (message(meter=...), "bad-field", "meter"),
    (message(meter=" "), "bad-field", "empty"),
    (message(value=True), "bad-field", "value"),
    (message(value="0.2"), "bad-field", "value"),
    (message(value=inf), "bad-field", "value"),
    (message(value=10**400), "bad-field", "value"),
    (message().replace(b"3}", b"1e999}"), "bad-field", "value"),
    (message(value=...), "bad-field", "`values`"),
    (message(values=[1]), "bad-field", "either"),
    (message(value=..., values=[]), "bad-field", "at least one"),
    (message(minutes=0), "bad-field", "minutes"),
    (message(minutes=61), "bad-field", "60"),
    (message(minutes=1440, unit="kW"), "bad-unit", "a day's total"),
    (b'{"meter": "M1", "time": "2024-03-01", "event": " "}', "bad-field", "`event` is empty"),
    (b'{"meter": "M1", "time": "soon", "event": "magnetic"}', "bad-time", "such as"),
    (
        b'{"meter": "M9", "time": "2024-03-01", "event": "exchanged", "replace": 1}',
        "unknown-field",
        "`replaces`",
    ),
    (message(minutes=7.5), "bad-field", "minutes"),
    (message(multiplier=0), "bad-field", "multiplier"),
    (message(quality="E"), "bad-field", "estimated"),
    (message(time=1709251200), "bad-field", "time"),
    (message(time="01/03/2024"), "bad-time", "such as"),
    (message(time="2024-02-30T00:00Z"), "bad-time", "such as"),
    (message(time="2024-03-01+01:00"), "bad-time", "such as"),
    (message(time="0001-01-01T00:00:00+01:00"), "bad-time", "1970"),
    (message(timezone="Europe"), "bad-timezone", "IANA"),
    (message(unit="m3"), "bad-unit", "m3"),
    (message(unit="mWh"), "bad-unit", "mega"),
    (message(unit="V", channel="import"), "bad-unit", "voltage"),
    (message(unit="kW", register="1"), "bad-unit", "cumulative"),
    (message(Unit="Wh"), "unknown-field", "`unit`"),
    (message(units="Wh"), "unknown-field", "`unit`"),
    (message(uom="Wh"), "unknown-field", "`unit`"),
    (message(qualty="estimated"), "unknown-field", "`quality`"),
    (message(chanel="export"), "unknown-field", "`channel`"),
    (message(time_zone="UTC"), "unknown-field", "`timezone`"),
    (message(value=..., values=[1] * 96, end="2024-03-02T00:00Z"), "interval-mismatch", "96 values"),
    (message(meter="m" * (MAX_NAME_LENGTH + 1)), "too-large", "limit"),
    (message(value=..., values=[1] * (MAX_VALUES + 1)), "too-large", "limit"),
    (message(note="x" * MAX_MESSAGE_BYTES), "too-large", "limit"),
    (message(note=json.loads("[" * MAX_NESTING + "]" * MAX_NESTING)), "too-large", "nested"),
    (b"[" * 1_000_000, "too-large", "nested"),
    (b'{"clock": "2024-03-01T00:00:00"}', "bad-time", "offset"),
    (b'{"clock": "9999-03-01T00:00:00Z"}', "bad-time", "2200"),
    (b'{"clock": "2024-03-01T00:00:00Z", "sequence": -1}', "bad-field", "sequence"),
]


@pytest.mark.parametrize(("data", "cause", "words"), REFUSED, ids=[row[1] for row in REFUSED])
def test_refusals_name_their_cause(data, cause, words):
    with pytest.raises(Unusable, match=words) as refusal:
        parse_message(data)
    assert refusal.value.cause == cause


def test_clock_messages():
    assert parse_message(b'{"clock": "2024-03-01T01:00:00+01:00"}') == Tick(at("2024-03-01"))
    assert parse_message(encode_tick(Tick(5, 7))) == Tick(5, 7)


NAMES = st.text(min_size=1, max_size=8).map(str.strip).filter(bool)


@given(
    st.builds(
        Reading,
        meter=NAMES,
        start=st.integers(0, at("9999-12-31")),
        minutes=st.integers(1, 60),
        values=st.lists(st.floats(allow_infinity=False), min_size=1, max_size=5),
        channel=st.sampled_from(["import", "export", "E2"]),
        group=st.none() | NAMES,
        quality=st.sampled_from(["actual", "estimated", "substituted"]),
        timezone=st.sampled_from([None, "Europe/London"]),
        register=st.none() | NAMES,
        local=st.booleans(),
    )
)
def test_a_reading_survives_encoding_exactly(reading):
    parsed = parse_message(encode_reading(reading))
    assert repr(msgspec.structs.replace(parsed, original=b"")) == repr(reading)


def test_an_event_survives_encoding():
    data = encode_event(MeterEvent("M9", at("2024-03-05"), "exchanged", "M1"))
    assert parse_message(data) == MeterEvent("M9", at("2024-03-05"), "exchanged", "M1", data)


@pytest.mark.parametrize(
    ("fields", "utc"),
    [
        ({"time": "2024-03-01T10:00"}, "2024-03-01T09:00"),
        ({"time": "2024-03-01T10:00", "timezone": "Asia/Tokyo"}, "2024-03-01T01:00"),
        ({"time": "2024-03-31T02:30"}, "2024-03-31T01:30"),
        ({"time": "2024-03-01T10:00Z", "value": None, "minutes": None}, "2024-03-01T10:00"),
    ],
)
def test_an_event_s_time(fields, utc):
    event = parse_message(json.dumps({"meter": 7, "event": "Move Out"} | fields).encode(), "Europe/Oslo")
    assert (event.meter, event.time, event.event) == ("7", at(utc), "move-out")


@pytest.mark.parametrize("value", [3, None])
def test_a_reading_with_a_field_named_event_stays_a_reading(value):
    assert isinstance(parse_message(message(event="interval-read", value=value)), Reading)


def test_a_status_stands_in_for_the_quality():
    assert parse_message(message(status="ESTIMATED")).quality == "estimated"
    assert parse_message(message(status="ESTIMATED", quality="actual")).quality == "actual"


def test_daily_totals_across_a_clock_change():
    days = {"time": "2024-03-30T00:00+01:00", "end": "2024-04-01T00:00+02:00", "values": [9000, 8000]}
    reading = parse_message(message(value=..., minutes=1440, unit="Wh", **days))
    assert (reading.minutes, reading.values) == (1440, [9, 8])


def test_infinity_stays_impossible_when_encoded():
    assert parse_message(encode_reading(Reading("M1", 0, 30, [inf, nan]))).values[0] > 1e300


ODD = [
    None,
    True,
    0,
    -1,
    60,
    2**64,
    0.5,
    1e308,
    nan,
    "",
    "\0",
    "..",
    "UTC",
    "kW",
    "V",
    "é" * 200,
    [],
    [[]],
    {},
]
ODD += [[0, None, 1e308], "1970-01-01", "2024-03-31T01:30", "2024-10-27T01:00", "9999-12-31T23:59:59-23:59"]


def fuzzed(rng, document, fields):
    document = document | {field: rng.choice(ODD) for field in rng.sample(fields, rng.randrange(3))}
    data = bytearray(json.dumps(document).encode())
    for _ in range(rng.choice([0, 0, 1, 3])):
        place = rng.randrange(len(data))
        data[place : place + rng.randrange(3)] = rng.choice(
            [rng.randbytes(1), b"9", b'"', b"\\", b"e9", b"["]
        )
    return bytes(data)


def test_fuzzed_messages_are_refused_or_pass_through_the_stage():
    rng, metering, usable = random.Random(0), MeterStageDriver(timezone="Europe/London"), []
    for _ in range(10_000):
        for parse, document, cls in (
            (parse_message, PLAIN, ReadingMessage),
            (lambda data: parse_entry(b"M2", data), {"group": "a"}, EntryMessage),
        ):
            try:
                usable.append(parse(fuzzed(rng, document, cls.__struct_fields__)))
            except Unusable as error:
                assert str(error).isprintable() and len(str(error)) < 400
    assert 2_000 < len(usable) < 18_000
    metering.tick("2024-11-01", *usable)
    assert metering.counters.readings.total() == sum(len(r.values) for r in usable if isinstance(r, Reading))


@pytest.mark.parametrize(
    ("fields", "meter"),
    [
        *((fields, "B") for fields in ({"minutes": 0}, {"value": "0.2"}, {"value": True}, {"units": "Wh"})),
        ({"meter": 7, "multiplier": 0}, "7"),
        *(({"meter": meter, "minutes": 0}, None) for meter in (True, " ", ["B"], "B" * 300)),
    ],
)
def test_a_refusal_names_the_meter_where_the_message_does(fields, meter):
    message = {"meter": "B", "time": "2024-03-01T00:00Z", "minutes": 30, "value": 0.2} | fields
    with pytest.raises(Unusable) as caught:
        parse_message(json.dumps(message).encode())
    assert caught.value.meter == meter
