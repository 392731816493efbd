import pytest

from lakeshore.accuracy.transitions import TREES, WETLAND, classes_of
from lakeshore.products.fusion.naming import Evidence, legend_for, name_cluster
from lakeshore.products.fusion.series import Series, predecessors

FOREST = Evidence([0.8], 0.9, 0.3, None, None)


@pytest.mark.parametrize(
    ("evidence", "name"),
    [
        (Evidence([-0.2, 0.2], 0.1, 0.4, 0.9, 0), "Water"),
        (Evidence([0.0, 0.05], 0.9, 1.0, 0.9, 0), "Other land"),  # a yard with cars, to the lidar a reed bed
        (Evidence([0.05, 0.7], 0.8, 0.4, 0.45, 0.2), "Wetland"),
        (Evidence([0.2], 0.6, 0.9, 0.1, 0.6), "Trees"),
        (Evidence([0.8], 0.9, 0.3, 0.1, 0.2), "Other land"),
        (Evidence([0.7], 0.9, 0.35, 0.1, None), "Trees"),
        (Evidence([0.7], 0.9, 0.5, None, None), "Other land"),
        (Evidence([0.2], 0.9, 0.3, None, None), "Other land"),
    ],
)
def test_names_follow_the_evidence(evidence, name):
    assert name_cluster(evidence, [evidence, FOREST])[0].name == name


def test_names_of_the_users_own_follow_the_four_covers():
    legend, codes = legend_for(["Meadow", "tree", " other", "MEADOW", "Bog"])
    assert codes == [5, 3, 4, 5, 6]
    assert [item.name for item in legend[4:]] == ["Meadow", "Bog"]


def test_classes_are_found_by_whole_words():
    legend = dict(
        enumerate(["Die-back reed", "Fence", "Non-wetland", "Salt marshes", "Street", "Trees/shrubs"])
    )
    assert (classes_of(WETLAND, legend, None, ""), classes_of(TREES, legend, None, "")) == ([0, 3], [5])


def test_a_series_keeps_its_order_until_a_fused_date_goes():
    memory = {"format_version": 1, "fused": ["b", "c"], "followed": ["f", "e"]}
    assert Series.arrange(list("abcdef"), None, memory) == Series(("b", "c"), tuple("fead"))
    assert Series.arrange(list("cef"), None, memory) == Series(tuple("cef"), ())
    assert Series.arrange(list("abcdefghij"), None, None).followed == ("i", "j")
    assert (predecessors("d", list("bcf")), predecessors("a", list("cb"))) == (["c", "b"], ["b", "c"])
