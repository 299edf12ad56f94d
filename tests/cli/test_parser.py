import inspect
import pickle
import re
import shlex
from pathlib import Path

import pytest

import lbmfast as lbm
from lbmfast._cli import analysis, flags, wording
from lbmfast._cli.parser import parse
from lbmfast._clustering.clusterers import CLUSTERERS
from lbmfast._data.input import NAN_POLICIES
from lbmfast._data.transforms import TRANSFORMS
from lbmfast._inference.settings import CALIBRATIONS, CRITERIA
from lbmfast._model.effects.fit import EFFECTS
from lbmfast._runtime.messages import MatrixName, Message, Option, Position

COMMANDS = [
    "",
    "demo",
    "analyze",
    "select",
    "test",
    "simulate",
    "simulate test",
    "simulate select",
    "reproduce",
]
MANUAL = Path(__file__).parents[2] / "docs" / "command-line.md"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_that_parse_and_flags_that_are_documented(run, command):
    done = run(f"{command} --help")
    examples = done.out.split("examples:\n")[1].splitlines()
    assert done.status == 0 and examples
    for example in examples:
        assert example.strip().startswith(f"lbmfast {command}")
        parse(shlex.split(example)[1:])
    documented = re.findall(r"--[a-z-]+", MANUAL.read_text())
    assert set(re.findall(r"^  (--[a-z-]+)", done.out, re.MULTILINE)) <= set(documented)


def test_the_manuals_commands_parse():
    commands = re.findall(r"^lbmfast (.*)", MANUAL.read_text(), re.MULTILINE)
    assert {parse(shlex.split(line)).command for line in commands} == {*COMMANDS[1:6], "reproduce"}


def test_a_network_needs_only_one_number_of_clusters():
    for words in "--max-clusters 4 a.csv", "a.csv --max-clusters 4 4", "a.csv --max-clusters 4":
        assert list(parse(f"select --network directed {words}".split()).max_clusters) == [4, 4]


def test_flags_match_the_library():
    parameters = inspect.signature(lbm.select_clusters).parameters
    unflagged = "A", "progress", "rng", "kinds"  # The last is among the reader's flags.
    assert {k: p.default for k, p in parameters.items() if k not in unflagged} == flags.DEFAULTS
    assert flags.library_options(parse(["select", "a"])) == flags.DEFAULTS
    ours = flags.CLUSTERERS, flags.CALIBRATIONS, flags.CRITERIA, flags.NAN_POLICIES
    assert (flags.EFFECTS, flags.TRANSFORMS) == (EFFECTS, TRANSFORMS)
    parameters = inspect.signature(lbm.analyze).parameters
    defaults = {k: p.default for k, p in parameters.items() if k not in (*unflagged, "labels")}
    assert flags.library_options(parse(["analyze", "a"])) == defaults
    assert ours == (CLUSTERERS, CALIBRATIONS, CRITERIA, NAN_POLICIES)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "give a command"),
        ("select", "required: FILE"),
        ("select table.csv --crit icl", "--crit icl (see lbmfast select --help)"),
        ("select absent.csv", "absent.csv: No such file"),
        ("select table.csv --alpha nan", "--alpha: must be a number between 0 and 1"),
        ("select table.csv --workers 0", "--workers: must be at least 1"),
        ("select table.csv --seed -1", "--seed: must be"),
        ("select table.csv --max-clusters 3", "expected 2 arguments"),
        ("select table.csv --out=", "--out: must be given"),
        ("select table.csv --sheet A", "the option --sheet does not apply"),
        ("select table.csv --nan-policy omit --fill-missing 0", "not both"),
        ("select table.csv --calibration permutation --resamples 9", "--resamples 9 cannot"),
        ("select table.csv --family bernoulli", "at row 1 ('plant 0'), column 1 ('site 0')"),
        ("analyze table.csv --clusters 1 25", "H is 25, but the matrix has only 24 columns"),
        ("analyze table.csv --transform sqrt", "must be one of log, ranks, presence, auto, none"),
        ("select table.csv --transform log --family poisson", "--family poisson needs"),
        ("test table.csv 0 1", "K: must be a whole number"),
        ("test table.csv 1 25", "H is 25, but the matrix has only 24 columns"),
    ],
)
def test_a_mistake_gets_one_line(run, table, command, message):
    assert message in run(command).error()


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), "out of memory."),
        (
            MemoryError(Message("It needs 9 GiB. Lower ", Option("max_clusters"), ".")),
            "9 GiB. Lower --max-clusters.",
        ),
        (RuntimeError("Lanczos did not\nconverge"), "did not converge"),
    ],
)
def test_a_failure_gets_one_line(run, monkeypatch, error, message):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(analysis, "select_clusters", fail)
    done = run("demo")
    assert done.status == 1 and done.err.endswith(f"{message}\n")


def test_options_become_flags_and_the_users_words_stay():
    name = " ('alpha=1, row 7')"
    message = Message(MatrixName(), " has ", Position("row", 0), name, ": ", Option("a_b", "omit"))
    assert message == f'A has row 0{name}: a_b="omit"'
    carried = pickle.loads(pickle.dumps(ValueError(Message("alpha=1.npz: ", message))))
    assert wording.worded(carried) == f"alpha=1.npz: the matrix has row 1{name}: --a-b omit"
    options = [Option("header", False), Option("missing", "a) b"), Option("missing", "-x")]
    flagged = "--no-header, --missing 'a) b', --missing=-x"
    assert wording.worded(Message.joined(", ", options)) == flagged
