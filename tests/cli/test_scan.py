import json
import os
import subprocess
import sys

import pytest
from numba import njit

from stream.cli.commands import scan
from stream.cli.compiling import NOTICE, load_compiled
from stream.cli.main import COMMANDS, main
from stream.demo.fleet import make_fleet
from stream.detectors.shared import parallel
from stream.pipeline.meter_stage import sections


@pytest.fixture
def readings(tmp_path):
    """Three meters for ten days; the last stops after four."""
    lines = [
        json.dumps(
            {
                "meter": meter,
                "time": f"2024-03-{day:02d}T00:00:00Z",
                "minutes": 60,
                "values": [day + h / 9 for h in range(24)],
            }
        )
        for day in range(1, 11)
        for meter in ("A", "B", "=C")[: 3 if day < 5 else 2]
    ]
    (tmp_path / "readings.jsonl").write_text("\n".join(lines))
    return str(tmp_path / "readings.jsonl")


def test_the_table_goes_to_standard_output_and_the_summary_to_standard_error(readings, capsys):
    assert main(["scan", readings]) == 0
    out, err = capsys.readouterr()
    assert out.splitlines()[1].split()[:6] == ["watch", "open", "=C", "default", "data-quality", "2024-03-05"]
    assert "3 series, 24 meter-days; readings: 576 accepted" in err
    assert "too little history" in err
    assert "group too small" in err


def test_json_has_the_documented_fields_and_a_report_is_written(readings, tmp_path, capsys):
    assert main(["scan", readings, "--json", "--report", str(tmp_path / "report.html")]) == 0
    (alert,) = map(json.loads, capsys.readouterr().out.splitlines())
    fixed = "schema id case status severity kind meter channel group since day score expected"
    assert alert.keys() >= {*fixed.split(), "observed", "unit", "summary", "findings"}
    assert alert["findings"][0].keys() >= {"detector", "day", "score", "threshold"}
    assert (tmp_path / "report.html").read_text().startswith("<!doctype html>")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--detectors", "pears"], "unknown detector 'pears'"),
        (["--timezone", "Mars"], "unknown time zone 'Mars'"),
        (["--report", "no/such/folder.html"], "a folder that exists"),
        (["absent.csv"], "absent.csv"),
    ],
)
def test_unusable_options_exit_with_2_and_the_cause(readings, capsys, flags, cause):
    assert main(["scan", readings, *flags]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("command", COMMANDS)
def test_help_loads_nothing_heavy(command):
    words = [sys.executable, "-X", "importtime", "-m", "stream", command, "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"numba", "numpy", "faust", "aiokafka", "pyarrow", "aiohttp"}


@pytest.mark.parametrize("grouped", [True, False])
def test_several_processes_print_what_one_does(grouped, tmp_path, capsys, monkeypatch):
    readings, meters = make_fleet(feeders=2, homes=8, inverters=6, days=56).write(tmp_path)
    words = ["scan", str(readings), "--json", *(["--meters", str(meters)] if grouped else [])]
    monkeypatch.setattr(sections, "SECTION_METERS", 4)
    main(words)
    alone = capsys.readouterr()
    monkeypatch.setattr(scan, "READINGS_WORTH_PROCESSES", 1)
    monkeypatch.setattr(parallel, "core_count", lambda: 2)
    main(words)
    assert capsys.readouterr() == alone
    assert len(alone.out.splitlines()) > 5


def test_only_a_run_that_compiles_says_so_and_it_compiles_only_its_own_detectors(tmp_path):
    readings, _ = make_fleet(feeders=2, homes=8, inverters=0, days=5).write(tmp_path)
    words = [sys.executable, "-m", "stream", "scan", str(readings), "--detectors", "quality"]
    options = {
        "capture_output": True,
        "text": True,
        "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "c")},
    }
    runs = [subprocess.run(words, check=True, **options) for _ in range(2)]
    assert [run.stderr.count(NOTICE) for run in runs] == [1, 0]
    assert [path.name.partition("-")[0] for path in tmp_path.rglob("*.nbi")] == ["samples._means_of_known"]


def test_loading_ahead_compiles_nothing_and_leaves_numba_usable():
    double, reached = njit(lambda number: 2 * number), []
    load_compiled(lambda: reached.append(double(1)))
    assert not reached and not double.signatures
    assert double(1) == 2
    load_compiled(lambda: reached.append(double(2)))
    assert reached == [4]
