import numpy as np
import pytest

from csm_lab import InputError
from csm_lab.inputs.scenario import load_scenario

KEYS = {"channels": 3, "nodes": 3, "slots": 9, "names": ["roof", "lab", "attic"]}
MEANS = [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 0.9]]
SORTED = "{},.7,.8,.9\n{},.4,.5,.6\n{},.1,.2,.3\n"
HEARS = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]


class Frame:
    """What is used of a pandas DataFrame."""

    def __init__(self, rows, index=range(3), columns=range(3)):
        self._rows, self.index, self.columns = rows, index, columns

    def to_numpy(self):
        return np.array(self._rows, object)


def saved(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text)
    return path


def world(**keys):
    return load_scenario(KEYS | keys).world


@pytest.mark.parametrize(
    "text",
    [
        SORTED.format("attic", "lab", "roof"),
        "node,ch0,ch1,ch2\n" + SORTED.format("Attic", " LAB", "Roof"),
        ",node,a,b,c\n" + SORTED.format("0,attic", "1,lab", "2,roof"),
        ".4,.5,.6,lab\n.7,.8,.9,attic\n.1,.2,.3,roof\n",
        "x,.1,.2,.3\nlab,.4,.5,.6\ny,.7,.8,.9\n",
    ],
)
def test_rows_of_means_are_matched_to_the_names(tmp_path, text):
    path = saved(tmp_path, text)
    found = world(means=path, changes=[{"slot": 3, "means": path}])
    assert found.means == found.changes[0].means == MEANS


def test_numbered_names_need_not_ascend(tmp_path):
    path = saved(tmp_path, SORTED.format("node3", "node1", "node2"))
    assert world(means=path, names=["node2", "node1", "node3"]).means == MEANS


def test_a_matrix_is_matched_both_ways(tmp_path):
    path = saved(tmp_path, ",lab,roof,attic\nattic,0,0,-\nlab,-,0,1\nroof,1,-,0\n")
    assert world(network={"hears": path}).network.hears == HEARS


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (SORTED.format("attic", "lab", "rof"), "ambiguous: .*none is labelled 'roof'"),
        ("roof,lab,attic\n.1,.2,.3\n.4,.5,.6\n.7,.8,.9\n", "transpose it"),
    ],
)
def test_means_whose_names_do_not_settle_the_order_are_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        world(means=saved(tmp_path, text))


def test_a_matrix_with_only_its_rows_named_in_another_order_is_refused(tmp_path):
    with pytest.raises(InputError, match="name the columns too"):
        world(network={"hears": saved(tmp_path, "attic,0,0,0\nlab,0,0,1\nroof,0,1,0\n")})


@pytest.mark.parametrize(
    "frame",
    [
        Frame(MEANS),
        Frame(MEANS[::-1], ["attic", "lab", "roof"]),
        Frame([["lab", *MEANS[1]], ["roof", *MEANS[0]], ["attic", *MEANS[2]]], columns="nabc"),
    ],
)
def test_a_data_frame_is_a_table(frame):
    found = world(means=frame, changes=[{"slot": 3, "means": frame}])
    assert found.means == found.changes[0].means == MEANS


def test_a_frames_labels_come_and_go_with_it():
    order = ["attic", "lab", "roof"]
    changes = {"means": MEANS, "network.hears": Frame(np.flip(HEARS).tolist(), order, order)}
    found = load_scenario(KEYS | {"means": Frame(MEANS, order)}, changes=changes).world
    assert (found.means, found.network.hears) == (MEANS, HEARS)


def test_a_frame_whose_numbered_rows_were_shuffled_is_refused():
    with pytest.raises(InputError, match="means: ambiguous: its rows are labelled 2, 0, 1"):
        world(means=Frame(MEANS, [2, 0, 1]))


def test_a_frame_whose_index_is_named_as_channels_is_refused():
    class Index(list):
        name = "channel"

    with pytest.raises(InputError, match="transpose it"):
        world(means=Frame(MEANS, Index([11, 12, 13]), "abc"))
