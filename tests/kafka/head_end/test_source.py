"""A head-end's messages, one at a time."""

import asyncio
import json

import pytest

from stream.errors import InputError
from stream.kafka.head_end import avro
from stream.kafka.head_end.source import HeadEndSource
from stream.messages.readings import parse_message
from tests.kafka.head_end import head_end
from tests.kafka.head_end.head_end import AVRO_PROFILE, BLOCK, LATER_BLOCK, READ, framed
from tests.readers.documents import cim_events
from tests.readers.reading import at, load, result_of, run

START = at("2024-03-01")
READS = [{"end": 1000 * (START + 1800 * n), "wh": wh, "flag": "GOOD"} for n, wh in ((1, 250), (2, None))]
RECORD = {
    "serial": "M1",
    "feeder": "F",
    "flow": "FWD",
    "reads": [*READS, {"end": 1000 * (START + 5400), "wh": 9, "flag": "GUESS"}],
}
EXPECTED = run("2024-03-01", 30, [0.25, None, 0.009])
SINGLE = 'minutes = 30\nunit = "kWh"\n[columns]\nmeter = "id"\ntime = "at"\nvalue = "v"\n'


@pytest.fixture
def translate(tmp_path):
    def translate(profile, *messages, key=None):
        """What the intake makes of the messages, and the rejections."""
        (path := tmp_path / "hes.toml").write_text(f'topic = "hes"\n{profile}')
        source = HeadEndSource(str(path), "Europe/Berlin")
        values = [
            message if isinstance(message, bytes) else json.dumps(message).encode() for message in messages
        ]
        asyncio.run(source.prepare(values))
        results = [source.translate(key, value) for value in values]
        items = [parse_message(value) for ours, _ in results for _, value in ours]
        return result_of(items), [rejection for _, rejection in results if rejection]

    return translate


def test_avro_whose_schema_has_references_and_changes(translate):
    with head_end.any_registry() as registry:
        first, second = registry.register_blocks()
        messages = framed(first, BLOCK, RECORD), framed(second, LATER_BLOCK, RECORD | {"serial": "M2"})
        faulty = framed(99_999, BLOCK, RECORD), messages[0][:-3], messages[0] + b"\0", b"{}"
        result, rejections = translate(
            f'{AVRO_PROFILE}[avro]\nregistry = "{registry.url}"', *messages, *faulty
        )
    assert result.series("M1", "import") == result.series("M2") == EXPECTED
    assert result.qualities().count("estimated") == 2
    assert [(r.cause, r.original) for r in rejections] == [("not-avro", message) for message in faulty]
    assert "does not know schemas/ids/99999" in rejections[0].detail


def test_a_registry_that_fails_is_waited_for(translate, monkeypatch):
    monkeypatch.setattr(avro, "RETRY_SECONDS", 0)
    monkeypatch.setenv("AMI_SCHEMA_REGISTRY_USERNAME", "a")
    monkeypatch.setenv("AMI_SCHEMA_REGISTRY_PASSWORD", "b")
    with head_end.mock_registry() as registry:
        number, in_json = registry.register_blocks()[0], registry.register("j", {}, schemaType="JSON")
        registry.statuses += [500, 401, 404]
        messages = framed(number, BLOCK, RECORD), b"\0" + in_json.to_bytes(4) + json.dumps(RECORD).encode()
        result, rejections = translate(f'{AVRO_PROFILE}[avro]\nregistry = "{registry.url}"', *messages)
    assert (result.series(), rejections) == (sorted(EXPECTED * 2), [])
    assert set(registry.credentials) == {"Basic YTpi"}


@pytest.mark.parametrize("is_framed", [True, False])
def test_avro_with_its_schema_in_a_file(translate, tmp_path, is_framed):
    reads = {"name": "reads", "type": {"type": "array", "items": READ}}
    (tmp_path / "block.avsc").write_text(json.dumps(BLOCK | {"fields": [*BLOCK["fields"][:3], reads]}))
    profile = f'{AVRO_PROFILE}[avro]\nschema = "block.avsc"\nframed = {str(is_framed).lower()}'
    assert translate(profile, framed(5, BLOCK, RECORD)[0 if is_framed else 5 :])[0].series() == EXPECTED


def test_a_fault_costs_only_its_own_value(translate):
    profile = f'{SINGLE}quality = "q"\n[qualities]\nOK = "actual"'
    good = {"id": "M1", "at": START, "v": "0.5", "q": "ok"}
    result, [rejection] = translate(profile, [good, good | {"at": START + 1800, "q": "ODD"}])
    assert result.series() == run("2024-03-01", 30, [0.5])
    assert "does not list 'ODD' under [qualities] (1 of 2 values" in rejection.detail


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ({"id": "M1", "at": START, "kwh": 1}, "no value or event"),
        ({"at": START, "v": 1}, "no meter at 'id'"),
        ({"id": "M1", "v": 1}, "no time at 'at'"),
        ({"id": "M1", "at": START, "v": "1,234"}, 'decimal = "comma"'),
        ({"id": "M1", "at": START, "v": True}, "not a number"),
        ({"id": "M1", "at": "01/02/2024 00:00", "v": 1}, "day or the month first"),
        ({"id": "M1", "at": "2024-10-27T02:30", "v": 1}, "comes twice in Europe/Berlin"),
        (b"id=M1", "not JSON"),
    ],
)
def test_what_cannot_be_read_is_rejected(translate, message, words):
    result, [rejection] = translate(SINGLE, message)
    assert result.readings == []
    assert words in rejection.detail


@pytest.mark.parametrize(
    ("day", "first", "count"),
    [("2024-03-31", "2024-03-30T23:00", 46), ("2024-10-27", "2024-10-26T22:00", 50)],
)
def test_a_local_day_as_a_list_with_the_meter_in_the_key(translate, day, first, count):
    profile = 'unit = "kWh"\n[columns]\nmeter = "$key"\ntime = "day"\nminutes = "step"\nvalue = "data[]"'
    result, rejections = translate(profile, {"day": day, "step": "PT30M", "data": load(count)}, key=b"M7")
    assert (result.series("M7"), rejections) == (run(first, 30, load(count)), [])


def test_registers_stay_cumulative_and_a_total_wins_over_its_tariffs(translate):
    profile = """minutes = 15\nvalues = "cumulative"\nunit = "Wh"
        [columns]\nmeter = "id"\ntime = "at"\nchannel = "regs[].obis"\nvalue = "regs[].v"
        [channels]\n"1.8.0" = "import"\n"1.8.1" = {channel = "import", tariff = "t1"}\n"*" = "ignore"
    """
    registers = [{"obis": obis, "v": v} for obis, v in (("1.8.1", 4000), ("1.8.0", 9000), ("13.7.0", 1))]
    result, rejections = translate(profile, {"id": "M1", "at": START, "regs": registers})
    assert ([(r.register, r.start, r.minutes, r.values) for r in result.readings], rejections) == (
        [("total", START, 15, [9])],
        [],
    )


def test_tariffs_of_one_interval_must_come_together(translate):
    series = "".join(f'[series.{name}]\nchannel = "import"\ntariff = "{name}"\n' for name in ("day", "night"))
    whole = {"id": "M1", "at": START, "day": 0.5, "night": 0.25}
    result, [rejection] = translate(SINGLE.replace('value = "v"\n', series), whole, whole | {"day": None})
    assert result.values() == [0.75]
    assert "lacks the tariff 'day'" in rejection.detail


def test_event_codes_beside_readings(translate):
    profile = (
        SINGLE.replace('"at"', '".at"') + 'event = "alarms[].code"\n[events]\n17 = "cover-open"\n3 = "ignore"'
    )
    alarms = [{"code": code, "at": "2024-03-01T01:00"} for code in (17, 3, 99)]
    result, rejections = translate(profile, {"id": "M1", "at": START, "v": 1, "alarms": alarms})
    assert [(e.meter, e.time, e.event) for e in result.events] == [
        ("M1", START, "cover-open"),
        ("M1", START, "99"),
    ]
    assert (result.values(), rejections) == ([1], [])


def test_a_topic_of_documents_and_of_our_own_messages_needs_no_columns(translate):
    ours = {"meter": "M1", "time": "2024-03-01T00:00Z", "minutes": 30, "value": 2}
    result, _ = translate(
        '[events]\n"3.31.38.257" = "load-side-voltage"', cim_events("3.31.38.257").encode(), ours
    )
    assert ([event.event for event in result.events], result.values()) == (["load-side-voltage"], [2])


def test_a_profile_without_a_topic_is_refused(tmp_path):
    (path := tmp_path / "hes.toml").write_text(SINGLE)
    with pytest.raises(InputError, match="needs the head-end's topic"):
        HeadEndSource(str(path), "UTC")
