import json
from datetime import date, timedelta

import pytest

from stream.cli.main import main
from tests.detectors.groups import homes


def write(path, curves, **fields):
    days = [f"{date(2024, 1, 1) + timedelta(number)}T00:00:00Z" for number in range(curves.shape[1])]
    messages = [
        {"meter": f"M{row}", "time": day, "minutes": 30, "values": values.round(3).tolist(), **fields}
        for row, meter in enumerate(curves)
        for day, values in zip(days, meter, strict=True)
    ]
    path.write_text("\n".join(map(json.dumps, messages)))
    return str(path)


def test_it_prints_tables_or_json_and_draws_a_plot(tmp_path, capsys):
    command = ["evaluate", write(tmp_path / "homes.jsonl", homes(10, 50)), "--detectors", "quality,peers"]
    command += ["--attacks", "scale,bypass,flat", "--rounds", "1"]
    assert main([*command, "--plot", str(tmp_path / "plot.png")]) == 0
    out, err = capsys.readouterr()
    assert "False visits: 0 in 0.6 meter-years" in out
    assert "100% of visits would find theft" in out
    assert "Too few rounds to try flat" in err
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")

    assert main([*command, "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert list(figures["attacks"]) == ["scale", "bypass"]
    assert figures["attacks"]["scale"]["by"]["peers"]["caught"] == 1
    assert figures["attacks"]["scale"]["by"]["quality"]["caught"] == 0


@pytest.mark.parametrize(
    ("days", "fields", "flags", "cause"),
    [
        (20, {}, [], "needs 49 days from a meter, and the longest series has 20"),
        (50, {"channel": "voltage", "unit": "V"}, [], "no meter to tamper with"),
        (1, {}, ["--attacks", "magnet"], "unknown attack 'magnet': choose from common"),
        (1, {}, ["--rounds", "0"], "--rounds must be 1 or more"),
        (1, {}, ["--seed", "-1"], "--seed must be 0 or more"),
        (1, {}, ["--plot", "plot.gif"], "must end in .png"),
        (1, {}, ["--plot", "nowhere/plot.png"], "a folder that exists"),
    ],
)
def test_what_cannot_be_evaluated_is_refused_with_the_cause(tmp_path, capsys, days, fields, flags, cause):
    path = write(tmp_path / "homes.jsonl", 230 + homes(1, days), **fields)
    assert main(["evaluate", path, *flags]) == 2
    assert cause in capsys.readouterr().err
