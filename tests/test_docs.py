import re
from pathlib import Path

import pytest

import stream.methods

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_methods_page_lists_every_public_name_and_its_example_runs(capsys):
    page = (ROOT / "docs" / "methods.md").read_text()
    assert [name for name in stream.methods.__all__ if f"`{name}`" not in page] == []
    example = re.search(r"```python\n(.*?)```", page, re.S)[1]
    exec(example)
    assert capsys.readouterr().out.strip() == example.rpartition("# ")[2].strip()
