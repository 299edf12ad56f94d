"""The examples in the docs and in the docstrings run, and the docs' links lead somewhere."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import lbmfast
from lbmfast._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
MODULES = [
    found.name
    for found in pkgutil.walk_packages(lbmfast.__path__, "lbmfast.")
    if not found.ispkg
    and ">>>" in Path(found.module_finder.find_spec(found.name).origin).read_text("utf-8")
]

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    plt.close("all")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def fetch_data(source, request):
    if "house-votes-84.data" in source:
        original = request.getfixturevalue("data_dir") / "house-votes-84.data"
        Path(original.name).write_bytes(original.read_bytes())


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_python_examples(page, request):
    source = "\n".join(blocks(page, "pycon"))
    fetch_data(source, request)
    examples = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)
    failed, attempted = doctest.DocTestRunner(optionflags=FLAGS).run(examples)
    assert attempted > failed == 0


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_terminal_examples(page, request, capsys):
    source = "".join(blocks(page, "console"))
    fetch_data(source, request)
    for example in source.split("$ lbmfast ")[1:]:
        command, _, expected = example.partition("\n")
        main(shlex.split(command))
        out, err = capsys.readouterr()
        assert doctest.OutputChecker().check_output(
            f"...{expected.strip()}...", err + out, FLAGS
        ), err + out


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    failed, attempted = doctest.testmod(importlib.import_module(name), optionflags=FLAGS)
    assert attempted > failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
