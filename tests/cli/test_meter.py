import json

import pytest

from stream.cli.main import main

FLAGS = ["--detectors", "quality"]


@pytest.fixture
def readings(tmp_path):
    lines = [
        {"meter": meter, "time": f"2024-03-{day:02}T00:00:00Z", "minutes": 60, "values": list(range(24))}
        for day in range(1, 21)
        for meter in ("M1", "M2", "M3", "silent\x1b")[: 4 if day <= 10 else 3]
    ]
    (tmp_path / "r.jsonl").write_text("\n".join(map(json.dumps, lines)))
    return str(tmp_path / "r.jsonl")


def test_a_meter_from_files_has_todays_figures(readings, capsys):
    assert main(["meter", "silent\x1b", "--json", readings, *FLAGS]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["state"], shown["last_day"]) == ("case", "2024-03-20")
    assert shown["reason"] == "Has sent no readings for 10 days."
    assert shown["channels"][0]["observed"][9:11] == [276, None]
    assert main(["meter", "silent\x1b", readings, *FLAGS]) == 0
    text = capsys.readouterr().out
    assert "silent\\x1b" in text and "?" * 48 in text


@pytest.mark.parametrize(
    ("words", "cause"), [(["M9"], "no meter 'M9'"), (["M1", "--broker", "127.0.0.1:1"], "not both")]
)
def test_refusals(readings, capsys, words, cause):
    assert main(["meter", *words, readings, *FLAGS]) == 2
    assert cause in capsys.readouterr().err
