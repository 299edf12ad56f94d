"""What a message offers leads to the right matrix, in Python and as flags."""

import shlex

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lbmfast._cli import main
from lbmfast._cli.wording import worded
from lbmfast._runtime.messages import Option, parts_of

NAN = np.nan
IDS = "".join(f"{1000 + i * i},{i % 2},{i % 3},1\n" for i in range(6))
SURVEY = "id,q1,q2\nr,Agree,Disagree\ns,Disagree,Agree\nt,Agree,Not sure\nu,Agree,Agree\n"
SCALE = "--recode Disagree=1 agree=3 'Not sure=NA'"
GENES = "gene,Chr,Start,End,Strand,a,b\ng,c1,10,90,+,1,2\nh,c1,200,290,-,3,4\n"
MARKET = "%%MatrixMarket matrix coordinate real general\n1 2 1\n1 1 {}\n"
SPACED = '"an id" S1.1 S2.1\n1_s_at 217,1 59,9\n2_s_at 4,36 23056,83\n3_s_at 1812,69 108,95\n'
REPEATS = "bee,rose,2\nant,sage,1\nbee,rose,4\n"


def complaint(read, content, **options):
    """The error, or else the first doubt."""
    try:
        return read(content, **options)[1].doubts[0]
    except ValueError as error:
        return error


# The file, the flags at first, the flags that the message must offer, and the first row then.
@pytest.mark.parametrize(
    ("content", "given", "offered", "first_row"),
    [
        ('a,b\n"1,234",2\n3,4\n', "", "--decimal .", [1234, 2]),
        ('a,b\n"1,234",2\n3,4\n', "", "--decimal ,", [1.234, 2]),
        ("a;b\n1.234;2\n3;4\n", "", "--decimal ,", [1234, 2]),
        ("a;b\n1.234;2,5\n3;4\n", "", "--decimal ,", [1234, 2.5]),
        (",p,q\n,a,b\nr,1,2\ns,3,4\n", "", "--skip 1", [1, 2]),
        ("a\tb\n1.234.567\t2\n3\t4\n", "", "--decimal ,", [1234567, 2]),
        ("0120\n2100\n", "", "--delimiter space", [120]),
        ("9 1 0 2 1\n" + "0 2 1 9 1\n" * 4, "", "--missing 9", [NAN, 1, 0, 2, 1]),
        ("-999 1.5 0 2 1\n" + "7 2 1 8 1\n" * 4, "", "--missing -999", [NAN, 1.5, 0, 2, 1]),
        ("site,code,a\nr,17,1\ns,5,2\n", "", "--name-columns 1", [17, 1]),
        ("town,cases,b\nA,10,3\nB,4,6\n", "", "--name-columns 2", [3]),
        ("g\ta\tb\nr\t98\t1.340\ns\t15.230\t2\n", "", "--decimal ,", [98, 1340]),
        ("g\ta\tb\nr\t98\t1.340\ns\t15.230\t2\n", "", "--decimal .", [98, 1.34]),
        ("101,305,220\n" + "0,1,1\n" * 3, "", "--header", [0, 1, 1]),
        ("101,305,220\n" + "0,1,1\n" * 3, "", "--no-header", [101, 305, 220]),
        (IDS, "", "--name-columns 1", [0, 0, 1]),
        ("ref,s1,s2\n715,120,98\n67,0,3\n60,230,877\n", "", "--name-columns 1", [120, 98]),
        ("ref,a,b\n715,.1,.5\nnull,.2,.3\n60,2,.4\n9,1,1\n", "", "--name-columns 1", [0.1, 0.5]),
        ("k,a,b\n1,1,2\n2b,3,4\n3,5,6\n", "", "--name-columns 1", [1, 2]),
        ("k,a,b\nr,7,2\ns,8b,4\nt,9,6\n", "", "--name-columns 2", [2]),
        (",a,b\nr,-,2\ns,-,4\n", "", "--missing=-", [NAN, 2]),
        (",a,b\nr,--,2\ns,1,4\n", "", "--missing=--", [NAN, 2]),
        (",a,b\nr,-inf,2\ns,1,4\n", "", "--missing=-inf", [NAN, 2]),
        (",a,b\nr,1e999,2\ns,1,4\n", "", "--missing 1e999", [NAN, 2]),
        (",a,b\nr,not seen,2\ns,1,4\n", "", "--missing 'not seen'", [NAN, 2]),
        ("2 3\n1 5 3\n4 5 6\n", "", "--skip 1", [1, 5, 3]),
        ("Results of 2024\n\nr 1.5 2\ns 3 4\nt 5 6\n", "", "--skip 1", [1.5, 2]),
        (MARKET.format("0x1F"), "", "--missing 0x1F", [NAN, 0]),
        (MARKET.format("9,9"), "", "--missing 9,9", [NAN, 0]),
        ("a,b\n1,2,3,4\n5,6,7,8\n", "", "--skip 1", [1, 2, 3, 4]),
        (",a,b\n Жизнь,1,2\n".encode("cp1251"), "", "--encoding cp1251", [1, 2]),
        (GENES, "--drop Strand", "--drop Strand Start End", [1, 2]),
        ("insect,plant\nbee,rose\nbee,sage\nant,sage\nant,rose\n", "", "--long", [1, 1]),
        ("1 1\n1 2\n2 1\n2 3\n", "", "--long", [1, 1, 0]),
        (REPEATS, "--long", "--long sum", [6, 0]),
        (REPEATS, "--long", "--long mean", [3, 0]),
        ("bee,rose\nant,sage\nant,mint\n", "--long", "--no-header", [1, 0, 0]),
        ("3 3 9\n1 1 2\n2 3 1\n1 2 5\n3 1 1\n", "--long", "--skip 1", [2, 5, 0]),
        ("a,x,0\nb,x,4\nb,z,1\n", "--long --missing 0", "--absent missing", [NAN, NAN]),
    ],
)
def test_offered_flags(read, parse, content, given, offered, first_row):
    before = parse(*shlex.split(given))
    message = complaint(read, content, **before)
    (part,) = [part for part in parts_of(message) if worded(part) == offered]
    assert "\n" not in str(message) and "--" not in str(message).replace("'--'", "").replace(
        '"--"', ""
    )
    for options in before | {part.name: part.value}, parse(*shlex.split(f"{given} {offered}")):
        matrix, log = read(content, **options)
        assert_array_equal(np.asarray(matrix)[0], first_row)
        assert message not in log.doubts


# Here the message names the option, and only the user can know its value.
@pytest.mark.parametrize(
    ("content", "given", "flags", "first_row"),
    [
        ("a:1:2\nb:3:4\n", "", "--delimiter :", [1, 2]),
        (SPACED, "", "--delimiter space", [217.1, 59.9]),
        (SURVEY, "", SCALE, [3, 1]),
        (SURVEY, "--recode Disagree=1", SCALE, [3, 1]),
        (SURVEY.replace("\n", ",7\n").replace("q2,7", "q2,age"), "", SCALE, [3, 1, 7]),
        (",a,b\nr,<0.1,2\ns,1,4\n", "", "--recode '<0.1=0.05'", [0.05, 2]),
        (",a,b\nr,nd,x\ns,1,4\nt,2,2\n", "--missing nd", "--missing x", [NAN, NAN]),
        ("n,a,b\n2,bee,rose\n1,ant,sage\n", "--long", "--columns a b n", [2, 0]),
        (GENES, "", "--columns a b", [1, 2]),
        (",a,b\nr,low,high\ns,1,4\nt,2,2\n", "", "--recode low=0 high=5", [0, 5]),
        (SURVEY.replace("\n", ",7\n").replace("q2,7", "q2,age"), "--columns 2-3", SCALE, [3, 1]),
        ("1 1 5 8000\n1 2 3 9000\n2 1 4 7000\n", "--long", "--columns 1 2 3", [5, 3]),
    ],
)
def test_named_options(read, parse, content, given, flags, first_row):
    message = complaint(read, content, **parse(*shlex.split(given)))
    assert flags.split()[0] in map(worded, parts_of(message))
    matrix, _ = read(content, **parse(*shlex.split(f"{given} {flags}")))
    assert_array_equal(np.asarray(matrix)[0], first_row)


@pytest.mark.parametrize(
    "content",
    [
        GENES,
        GENES.replace("-", "+"),
        SURVEY.replace("Disagree", "1").replace("Not sure", "Often"),
        ",a,b\nr,12%,1\ns,6,2\n",
        ",a,b\nr,1,2\ns,3,4\nt,oak,ash\nu,5,6\n",
        ",a,b\nr,1,4.2x\ns,6,2\n",
    ],
)
def test_text_that_marks_no_gap_is_not_offered_as_missing(read, content):
    error = complaint(read, content)
    assert isinstance(error, ValueError)
    assert "missing" not in [part.name for part in parts_of(error) if isinstance(part, Option)]


def test_the_answers_are_named(read):
    assert "'Agree', 'Disagree', 'Not sure'" in str(complaint(read, SURVEY))


def test_a_command_gives_the_doubt_with_the_missing_cells(tmp_path, capsys):
    path = tmp_path / "table.csv"
    path.write_text("ref,a,b\n715,.1,.5\nnull,.2,.3\n60,2,.4\n9,1,1\n")
    assert main(["select", str(path)]) == 2
    assert "if it names the rows, give --name-columns 1." in capsys.readouterr().err


def test_long_does_not_take_the_file_for_its_value(tmp_path, capsys):
    path = tmp_path / "table.csv"
    path.write_text(REPEATS)
    assert main(["select", "--long", str(path)]) == 2
    assert "to add repeats up, give --long sum" in capsys.readouterr().err
    assert main(["test", "--long", "sum", str(path), "3", "1"]) == 2
    assert "the matrix has only 2 rows" in capsys.readouterr().err


@pytest.mark.parametrize("cells", ["(0.1),2", "0.1-,2-"])
def test_a_number_spelled_oddly_is_not_offered_as_a_name(read, cells):
    error = complaint(read, f",a,b\nr,{cells}\ns,1,2\nt,3,4\n")
    assert str(error).endswith("correct it")
    assert not any(isinstance(part, Option) for part in parts_of(error))
