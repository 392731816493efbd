"""`assess --matrix`, on the counts that three of the papers print."""

import csv
from pathlib import Path

import pytest

WETLAND = """\
,Typha,Carex,Die- Back Reed,Stressed Reed,Ruderal Reed,Healthy Reed,Tree,Water/ Artificial,Scirpus,Totals
Typha,78,7,6,7,0,8,0,1,0,107
Carex,1,29,0,1,1,0,0,3,0,35
Die-back reed,7,0,75,16,2,13,0,6,1,120
Stressed reed,0,3,6,78,1,5,2,2,0,97
Ruderal reed,0,5,0,1,33,0,0,0,0,39
Healthy reed,2,4,11,4,5,109,0,0,1,136
Tree,0,0,0,0,0,0,99,0,0,99
Water/artificial,0,0,0,0,0,0,0,104,1,105
Scirpus,0,0,0,0,0,0,0,1,36,37
Totals,88,48,98,107,42,135,101,117,39,775
"""
FUSION = {
    (0.8349, 0.7771): ["153,1,1,3", "0,131,16,14", "0,28,80,8", "1,9,8,86"],
    (0.8593, 0.8101): ["144,5,1,4", "4,137,20,1", "1,9,107,7", "3,8,13,76"],
    (0.8140, 0.7496): ["157,7,1,3", "1,122,10,9", "0,26,83,3", "1,21,19,80"],
    (0.8561, 0.8071): ["155,5,4,0", "1,134,8,1", "1,4,105,5", "1,22,27,76"],
}
FOREST = """\
;Forest;Non-forest;Σ;User's accuracy
Forest;26;3;29;89,7%
Non-forest;8;63;71;88,7%
Σ;34;66;100;
Producer's accuracy;76,5%;95,5%;;89,0%
"""


@pytest.fixture
def assess(report):
    def call(text, *options):
        Path("matrix.csv").write_text(text, "utf-8")
        return report("assess", "--matrix", "matrix.csv", *options)

    return call


def headline(figures):
    return round(figures["overall_accuracy"], 4), round(figures["kappa"], 4)


def test_the_wetland_paper_plain_and_merged(assess):
    record = assess(WETLAND, "--merge", "Other=typha,CAREX", "--merge", "Unhealthy=Stressed,die back reed")
    assert record["samples"] == 775
    assert headline(record) == (0.8271, 0.8017)
    assert headline(record["merged"]) == (0.8658, 0.8365)
    carex = record["classes"][1]
    assert (round(carex["users_accuracy"], 3), round(carex["producers_accuracy"], 3)) == (0.829, 0.604)
    assert not record["warnings"]


@pytest.mark.parametrize(("expected", "rows"), FUSION.items())
def test_the_fusion_paper(assess, expected, rows):
    lines = [f"{name},{row}" for name, row in zip("abcd", rows, strict=True)]
    assert headline(assess("\n".join([",a,b,c,d", *lines]))) == expected


def test_the_forest_paper(assess):
    record = assess(FOREST)
    assert (record["samples"], record["overall_accuracy"]) == (100, 0.89)


def test_columns_are_matched_by_name(assess):
    assert assess(",b,a\na,1,8\nb,5,2")["matrix"] == [[8, 1], [2, 5]]


def test_areas_follow_the_stratified_estimator(assess):
    areas = assess(",a,b,hectares\na,40,10,100\nb,5,95,900")["areas"]
    margin = 1.96 * (100**2 * 0.8 * 0.2 / 49 + 900**2 * 0.05 * 0.95 / 99) ** 0.5
    assert areas["classes"][0]["estimated_hectares"] == pytest.approx(80 + 45)
    assert areas["classes"][0]["interval"] == pytest.approx([125 - margin, 125 + margin], rel=1e-4)
    assert areas["classes"][0]["producers_accuracy"] == pytest.approx(80 / 125)
    assert areas["overall_accuracy"] == pytest.approx(0.935)


def test_merged_classes_keep_their_own_strata(assess):
    record = assess(",a,b,c,hectares\na,10,0,0,10\nb,0,5,5,90\nc,0,0,10,100", "--merge", "ab=a,b")
    assert record["merged"]["areas"]["classes"][0]["estimated_hectares"] == pytest.approx(10 + 45)


def test_the_files_are_read_back_and_a_name_is_no_formula(assess, report):
    first = assess(",=1+2,$b$\n=1+2,8,1\n$b$,2,5", "-o", "accuracy")
    assert list(csv.reader(Path("accuracy/classes.csv").read_text().splitlines()))[1][0] == "'=1+2"
    assert Path("accuracy/assessment.png").read_bytes().startswith(b"\x89PNG")
    assert report("assess", "--matrix", "accuracy/matrix.csv")["matrix"] == first["matrix"]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (WETLAND.replace("78,7,6", "79,7,6"), [], "line 2 gives a total of 107"),
        (",a,b\na,1,x\nb,2,3", [], "line 2: 'x' is not a number"),
        (",a,b\na,1,-2\nb,2,3", [], "-2 is not a count"),
        (",a,b\na,1\nb,2,3", [], "line 2 has fewer values"),
        (";a;b\na;1.200;3\nb;2;3", [], "thousands or a fraction"),
        (",a,b\nc,1,2\nd,2,3", [], "name different classes"),
        ("a,b,c\n9,3,0\n4,5,2\n0,5,4", [], "name different classes"),
        (",a,b\na,0,0\nb,0,0", [], "no sample"),
        (",a,A\na,1,2\nb,2,3", [], "twice"),
        (WETLAND, ["--merge", "x=Typha,Karex"], "Did you mean 'Carex'?"),
        (WETLAND, ["--merge", "x=Typha", "--merge", "y=Typha"], "two groups"),
    ],
)
def test_a_faulty_matrix_is_refused(refusal, text, options, expected):
    Path("matrix.csv").write_text(text)
    assert expected in refusal("assess", "--matrix", "matrix.csv", *options)
