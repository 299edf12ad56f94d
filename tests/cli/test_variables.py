"""The commands on a table of words."""

import lbmfast as lbm
from tests.tables import survey


def test_kinds_imply_the_mixed_family_and_the_record_repeats_the_test(run):
    survey(120)[0].to_csv("survey.csv")
    record = run("test survey.csv 2 2 --kinds visits0=count --json").json
    assert (record["family"], record["options"]["calibration"]) == ("mixed", "auto")
    table = lbm.read_matrix("survey.csv", kinds={"visits0": "count"})
    assert lbm.gof_test(table, (2, 2), rng=record["seed"]).statistic == record["statistic"]
    assert "Selected (K, H) = (3," in run("select survey.csv --family mixed --seed 0").text


def test_flags_for_plain_numbers_are_refused(run):
    survey(60)[0].to_csv("survey.csv")
    assert "--transform log does" in run("select survey.csv --kinds auto --transform log").error()
    assert "use --family mixed" in run("select survey.csv --kinds auto --family gaussian").error()
