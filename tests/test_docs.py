"""The examples in the docs and in the docstrings run, and the docs' links lead somewhere.

With LBMFAST_REDRAW set, the pictures that the examples draw replace those in docs/images.
"""

import doctest
import importlib
import os
import pkgutil
import re
import shlex
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from PIL import Image

import lbmfast
from lbmfast._cli import main
from lbmfast._experiments.runs import Runs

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
    for name in ("house-votes-84.data", "pbmc_raw.txt"):
        if name in source:
            Path(name).write_bytes((request.getfixturevalue("data_dir") / name).read_bytes())


def run_python_examples(page, request):
    source = "\n".join(blocks(page, "pycon"))
    fetch_data(source, request)
    examples = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)
    failed, attempted = doctest.DocTestRunner(optionflags=FLAGS).run(examples)
    assert attempted > failed == 0


def run_terminal_examples(page, request):
    """Each command must print what the page shows below it."""
    source = "".join(blocks(page, "console"))
    fetch_data(source, request)
    for example in source.split("$ lbmfast ")[1:]:
        command, _, expected = example.partition("\n")
        main(shlex.split(command))
        out, err = request.getfixturevalue("capsys").readouterr()
        assert doctest.OutputChecker().check_output(
            f"...{expected.strip()}...", err + out, FLAGS
        ), err + out


def shell_commands(page):
    """The words of the page's `lbmfast` and `dask` commands. CI itself installs and benchmarks."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if re.match("lbmfast |dask ", line)]


class StudyBegan(BaseException):
    """The paper's studies are long, so their examples stop here."""


def begin_study(*arguments, **options):
    raise StudyBegan


def write_inputs():
    """The files that the examples suppose the reader to have."""
    pandas = pytest.importorskip("pandas")
    drawn = lbmfast.reference_model("poisson").sample((40, 30), rng=0)
    table = pandas.DataFrame(drawn.matrix).rename(index="r{}".format, columns="c{}".format)
    table.to_excel("my_table.xlsx")
    table.to_csv("my_table.csv")
    pandas.Series(drawn.row_labels, table.index, name="group").to_csv("groups.csv")
    pandas.Series(drawn.column_labels, table.columns, name="kind").to_csv("kinds.csv")
    Path("model.json").write_text('{"family": "poisson", "means": [[2, 9], [9, 2]]}')


@pytest.fixture
def scheduler_address():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as local:
        yield local.scheduler_address


def run_shell_examples(page, request):
    """Commands run in order and as written, but with 20 trials and on a cluster of our own."""
    write_inputs()
    request.getfixturevalue("monkeypatch").setattr(Runs, "_run", begin_study)
    for program, *words in shell_commands(page):
        if program == "dask":
            module = pytest.importorskip(f"distributed.cli.dask_{words[0]}")
            module.main.make_context(words[0], words[1:])  # Raises on a wrong flag.
            continue
        fetch_data(words, request)
        if "--scheduler" in words:
            words[words.index("--scheduler") + 1] = request.getfixturevalue("scheduler_address")
        if words[0] == "reproduce":
            with pytest.raises(StudyBegan):
                main(words)
        elif words[0] != "compile":
            fewer = ["--trials", "20"] if words[0] == "simulate" else []
            assert main(words + fewer) == 0, words


def examples():
    """Each page with each of its kinds of example, and the text of those examples."""
    for page in PAGES:
        kinds = {
            run_python_examples: "".join(blocks(page, "pycon")),
            run_terminal_examples: "".join(blocks(page, "console")),
            run_shell_examples: " ".join(map(" ".join, shell_commands(page))),
        }
        yield from ((page, run, source) for run, source in kinds.items() if source)


def pictures(page):
    links = re.findall(r"!\[.*\]\((.*)\)", page.read_text("utf-8"))
    return [page.parent / link for link in links]


def save_small(drawn, target):
    image = Image.open(drawn).convert("RGB")
    image.thumbnail((1200, 520), Image.Resampling.LANCZOS)
    image.quantize(128, Image.Quantize.FASTOCTREE).save(target, optimize=True)


@pytest.mark.usefixtures("capsys")
@pytest.mark.parametrize(
    ("page", "run", "source"),
    [pytest.param(*each, id=f"{each[0].name}-{each[1].__name__}") for each in examples()],
)
def test_examples(page, run, source, request):
    run(page, request)
    for picture in pictures(page):
        if picture.name in source:
            assert Path(picture.name).exists()
            if os.environ.get("LBMFAST_REDRAW"):
                save_small(picture.name, picture)


def test_each_picture_is_drawn_by_an_example_on_its_page():
    """The exception is the paper's studies, whose pictures need a full `lbmfast reproduce`."""
    for page in set(PAGES) - {ROOT / "docs" / "paper.md"}:
        sources = "".join(source for where, _, source in examples() if where == page)
        assert all(picture.name in sources for picture in pictures(page)), page
    shown = {picture for page in PAGES for picture in pictures(page)}
    assert shown == set((ROOT / "docs" / "images").iterdir())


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
