"""The docs' examples run and print what is shown, and their links lead somewhere."""

import argparse
import re
import runpy
import shlex
import sys
from collections import Counter

import pytest

from tests.docs import examples, reference
from tests.docs.examples import EXAMPLE, PAGES
from tests.support import ROOT, python


def words(text):
    """Digits differ between machines, and with them the blanks and plurals."""
    return re.sub(r"\s|(?<=epoch)s", "", re.sub(r"-?\d[\d.,e+-]*|-{3,}", "#", text))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example, printed in examples.results(page.read_text()):
        if example["shown"] is not None:
            assert words(printed) == words(example["shown"]), printed
        elif example["language"] == "python":
            assert printed == ""


def harness_commands():
    text = "\n".join(page.read_text() for page in PAGES).replace("\\\n", "")
    blocks = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    return sorted({line.strip() for line in re.findall(r"python -m (harness\.[^#\n]*)", blocks)})


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("command", harness_commands())
def test_the_harness_takes_the_flags_that_are_shown(command, monkeypatch):
    """They would run for minutes. The harness's own tests run them on less."""
    parse = argparse.ArgumentParser.parse_args

    def parse_and_stop(parser):
        parse(parser)
        sys.exit("parsed")

    monkeypatch.setattr(sys, "argv", shlex.split(command))
    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
    with pytest.raises(SystemExit, match="parsed"):
        runpy.run_module(sys.argv[0], run_name="__main__")


def test_the_sweeps_that_are_shown_are_the_stored_one(tmp_path):
    printed = python("-m", "harness.sweep", "--redraw", "results/sweep.json", "--out", tmp_path)
    text = "".join(page.read_text() for page in PAGES)
    shown = re.findall(r"```console\n\$ python -m harness.sweep\n(.*?)```", text, re.DOTALL)
    assert shown
    assert set("".join(shown).splitlines()) <= {"...", *printed.stdout.splitlines()}


def test_the_reference_is_that_of_the_docstrings():
    assert reference.PAGE.read_text() == reference.page(), "run `make docs`"


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    names = Counter(re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings)
    return {name + f"-{n}" * (n > 0) for name, count in names.items() for n in range(count)}


def test_links():
    linked = set()
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = (page.parent / file).resolve() if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)
            linked.add(target)
    assert set(PAGES) - {ROOT / "README.md"} <= linked
