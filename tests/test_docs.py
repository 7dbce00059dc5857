"""The docs' examples run, and their links lead somewhere."""

import re

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


def rounded(text):
    """Its words, since the last digits differ between machines."""
    return " ".join(re.sub(r"-?\d[\d.,e+-]*|-{3,}", "#", text).split())


@pytest.mark.filterwarnings("ignore:Filled 1 missing")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples(page)), {})
    assert (printed := capsys.readouterr().out)
    for shown in re.findall(r"```text\n(.*?)```", page.read_text(), re.DOTALL):
        assert rounded(shown) in rounded(printed)


def test_links():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    ]
    assert [link for link in links if not link.exists()] == []
    assert set(PAGES[1:]) <= set(links)
