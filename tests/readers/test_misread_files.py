"""Look-alikes of real exports that were once misread, against the values in their expected.json."""

import json
from pathlib import Path

import pytest

from tests.readers.reading import at, convert

FOLDER = Path(__file__).parent / "misread_files"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
# Files that can be read in two ways: the reader must warn, and name this flag.
REMEDIES = {
    "end_stamps_partial_day.csv": ["--stamps", "end"],
    "green_button_local_epoch.xml": ["--local-times"],
}
CAUSES = {
    "it is not electricity": "gas, water and heat are out of scope",
    "maximum demand is not energy": "maximum demand",
}


def flags_of(name):
    return ["--timezone", EXPECTED[name]["timezone"], *EXPECTED[name].get("flags", "").split()]


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_gives_its_expected_result(name):
    expected = EXPECTED[name]
    result = convert(FOLDER / name, *flags_of(name))
    if "refuse" in expected:
        assert (result.status, result.readings) == (2, [])
        assert CAUSES[expected["refuse"]] in result.notes
        return
    if name in REMEDIES:
        assert expected["ambiguous"]
        assert " ".join(REMEDIES[name]) in result.warnings
        result = convert(FOLDER / name, *flags_of(name), *REMEDIES[name])
    assert result.status == 0, result.notes
    assert not result.warnings or name in (
        "start_and_end_stamped_meters.csv",
        "green_button_zip_with_html.zip",
    )
    for channel, figures in {expected["channel"]: expected, **expected.get("also", {})}.items():
        series = result.series(expected.get("meter"), channel)
        total = sum(value for _, _, value in series)
        assert (len(series), total) == (
            figures["intervals"],
            pytest.approx(figures.get("total", total), abs=1e-3),
        )
        assert "first_utc" not in figures or series[0][0] == at(figures["first_utc"])
        assert "unit" not in figures or {r.unit for r in result.readings if r.channel == channel} == {
            figures["unit"]
        }
    assert "meters" not in expected or len({meter for meter, _ in result.keys}) == expected["meters"]
    assert sum(quality != "actual" for quality in result.qualities()) == expected.get("estimated", 0)


@pytest.mark.parametrize("name", [name for name in EXPECTED if "refuse" not in EXPECTED[name]])
def test_the_written_profile_reads_a_file_the_same_way(name, tmp_path):
    profile = tmp_path / "source.toml"
    detected = convert(FOLDER / name, *flags_of(name), *REMEDIES.get(name, ()), "--write-profile", profile)
    stated = convert(FOLDER / name, "--profile", profile)
    if name in ("start_and_end_stamped_meters.csv", "two_tables_side_by_side.csv"):  # two layouts in one file
        assert "it is a draft" in stated.notes
    else:
        assert stated.content() == detected.content() != [], stated.notes + profile.read_text()
