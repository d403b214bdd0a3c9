import pytest

from stream.cli.main import main
from stream.fitting import adaptation
from stream.methods.tampering.model import load_models
from tests.cli.test_evaluate import write
from tests.detectors.groups import homes


def test_it_adapts_reports_on_meters_left_out_and_writes_a_model_that_scan_takes(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(adaptation, "MOST_ATTACKS", 16)
    curves = homes(15, 72)
    curves[3, 40:] *= 0.3
    readings, model = write(tmp_path / "homes.jsonl", curves), str(tmp_path / "model.json")
    outcomes = tmp_path / "outcomes.csv"
    outcomes.write_text(
        "\ufeffMeter;since;outcome\n'M3;2024-02-10;confirmed\nM4;2024-02-10;false-alarm\nM5;2024-02-01;\n"
        "gone;2024-02-01;explained\nM6;2023-01-01;confirmed\nM6;2023-06-01;confirmed\n"
    )
    assert main(["fit", readings, "--outcomes", str(outcomes), "--output", model]) == 0
    out, err = capsys.readouterr()
    assert out.count("asks for a visit in 1 of 1 confirmed cases, and in 0 of 1 where nothing was found") == 2
    assert "the shipped one" in out
    assert "1 meters without readings, such as gone" in err
    assert len(load_models(model)["intervals"].trees.roots) > len(load_models()["intervals"].trees.roots)

    assert main(["scan", readings, "--model", model, "--detectors", "peers"]) == 0
    assert [line for line in capsys.readouterr().out.splitlines() if "inspect" in line and "M3" in line]


@pytest.mark.parametrize(
    ("outcomes", "flags", "cause"),
    [
        (
            "meter,since,outcome\n",
            [],
            "fit needs 12 meters with at least 28 days of `import` energy, and these files have 2",
        ),
        ("meter,outcome\n", [], "lacks since"),
        (
            "meter,since,outcome\nM1,2/3/2024,confirmed\n",
            [],
            "line 2: since must be a date such as 2024-03-02",
        ),
        (
            "meter,since,outcome\nM1,2024-02-03,theft\n",
            [],
            "line 2: the outcome 'theft' is not one of confirmed",
        ),
        ("meter,since,outcome\n", ["--model", "absent.json"], "cannot read the model absent.json"),
        ("meter,since,outcome\n", ["--output", "nowhere/model.json"], "a folder that exists"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(tmp_path, capsys, outcomes, flags, cause):
    (tmp_path / "outcomes.csv").write_text(outcomes)
    command = ["fit", write(tmp_path / "homes.jsonl", homes(2, 30)), "--output", str(tmp_path / "model.json")]
    assert main([*command, "--outcomes", str(tmp_path / "outcomes.csv"), *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "model.json").exists()


def test_a_fleet_that_is_too_short_for_an_attack_is_refused(tmp_path, capsys):
    assert (
        main(["fit", write(tmp_path / "homes.jsonl", homes(12, 28)), "--output", str(tmp_path / "m.json")])
        == 2
    )
    assert "that takes 49 days of readings" in capsys.readouterr().err
