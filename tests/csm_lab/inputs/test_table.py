import io

import numpy as np
import pytest
from scipy import io as matlab
from scipy import sparse

from csm_lab import InputError
from csm_lab.inputs.table import read_matrix, read_means

from tests.support.workbooks import workbook

MEANS = [[0.9, 0.5, 0.0], [0.125, 1.0, 0.07]]
CLEAN = "0.9,0.5,0\n0.125,1,0.07\n"
GERMAN = "0,9;0,5;0\n0,125;1;0,07\n"


def read(tmp_path, content, nodes=2, channels=3):
    path = tmp_path / "means.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_means(path, nodes, channels)


def saved(write, *values, **more):
    write(out := io.BytesIO(), *values, **more)
    return out.getvalue()


def brief(value):
    return value[:30] if isinstance(value, str) else "bytes"


LABELLED = [
    ["Bench 2"],
    [],
    [None, "node", "a", "b", "c", "remark"],
    [None, 0, *MEANS[0], "by the door"],
    [None, 1, *MEANS[1]],
]


@pytest.mark.parametrize(
    "content",
    [
        saved(np.save, MEANS),
        saved(np.save, np.asfortranarray(MEANS, ">f4")),
        saved(np.savez, mu=MEANS, channels=[11, 12, 13]),
        saved(matlab.savemat, {"mu": MEANS, "K": 3, "title": "text"}),
        saved(matlab.savemat, {"old": np.zeros((2, 3)), "means": MEANS}, do_compression=True),
        saved(matlab.savemat, {"mu": MEANS}, format="5"),
        workbook(about=[["Measured in May", 2026]], table=LABELLED),
        workbook(old=[[0, 0, 0]] * 2, Means=MEANS),
        "0.9,0.5,0,near the window\n0.125,1,0.07\n",
        "0.9,0.5,0,,moved, then 2 m up\n0.125,1,0.07,,ok\n",
        "0.9 0.5 0 # the left one\n0.125 1 0.07 # room 12\n",
        "a;b;c;Notes\n0,9;0,5;0;12\n0,125;1;0,07;gut\n",
        "node,room,ch0,ch1,ch2,remark\n0,lab,0.9,0.5,0,\n1,hall,0.125,1,0.07,\n",
        "0,1,2,remark\n0.9,0.5,0,fine\n0.125,1,0.07,\n",
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", ",,\n"),
        GERMAN,
        GERMAN.replace(";", "\t"),
        "sep=;\n" + GERMAN,
        ("Kanalgüte;;\n;;\nK1;K2;K3\n" + GERMAN).encode("cp1252"),
        '"0,9","0,5","0"\n"0,125","1","0,07"',
        "90%,50%,0%\n12.5%,100%,7%",
        "# from savetxt\n9.0e-01 5.0e-01 0.0e+00\n1.25e-01 1.0e+00 7.0e-02\n",
        "Means of 3 May\n\nch0,ch1,ch2\n0.9,0.5,0\n\n,,\n0.125,1,0.07\n\nmeasured indoors\n",
        "Exported,2026\nnode,a,b,c\nleft,0.9,0.5,0\nright,0.125,1,0.07",
        "0,1,2\n" + CLEAN,
        "915.1,915.2,915.3\n" + CLEAN,
        ",0,1,2\n0,0.9,0.5,0\n1,0.125,1,0.07",
        "node,1,2,3\n1.0,0.9,0.5,0\n2.0,0.125,1,0.07",
        "1,0.9,0.5,0\n2,0.125,1,0.07",
        ",,,\n,0.9,0.5,0\n,0.125,1,0.07",
        "| a | b | c |\n|---|---|---|\n| 0.9 | 0.5 | 0 |\n| 0.125 | 1 | 0.07 |",
    ],
    ids=brief,
)
def test_a_table_as_people_save_it_reads_as_the_clean_one(tmp_path, content):
    assert read(tmp_path, content) == MEANS


def test_rows_of_zeros_and_ones_are_means(tmp_path):
    assert read(tmp_path, "0,1\n1,0", 2, 2) == [[0, 1], [1, 0]]


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "0,5\n0,25", 2, 1) == [[0.5], [0.25]]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("0.9,0.5,0\n0.1,1.2,0", r"line 2: node 1, channel 1: .* 0 to 1, not '1.2'"),
        ("0.9,0.5,-0.1\n0.1,1,0", "line 1: node 0, channel 2"),
        ("0.9,nan,0\n0.1,1,0", "not 'nan'"),
        ("0.9,,0\n0.1,1,0", "not ''"),
        ("0,9;0,5;0\n0,1;1,5;0", "not '1,5'"),
        ("90,50,0\n12,100,7", "% sign"),
        ("0.9,0.5,0\n0.1,1", "line 2: 2 cells"),
        (CLEAN * 2, "4 rows of 3 means"),
        ("0.9,0.5\n0.1,1\n0,0", "transpose"),
        ("0,0.9,0.5,0\n1,0.1,1,0", "ambiguous: the first column"),
        ("ch2,ch0,ch1\n" + CLEAN, "ambiguous: its columns are labelled"),
        ("node1,0.9,0.5,0\nnode0,0.1,1,0", "ambiguous: its rows are labelled"),
        ("", "no row of numbers"),
        (("\u4fe1\u9053\n" + CLEAN).encode("utf-16-le"), "save it as UTF-8"),
        (b"PK\x03\x04rest", "workbook"),
        ("0.9,0.5,good\n0.1,1,bad", "not 'good'"),
        ("0.9,0.5,0,0.3,good\n0.1,1,0,0.2,bad", "2 rows of 4 means"),
        (saved(np.save, np.transpose(MEANS)), "transpose"),
        (saved(np.save, [[0.9, np.nan, 0], [0, 0, 0]]), "node 0, channel 1: .*not 'nan'"),
        (saved(np.save, MEANS)[:-9], "cut short"),
        (saved(np.save, np.array([{}])), "cannot be read as a NumPy array"),
        (saved(np.save, np.zeros((2, 3), complex)), "no table of numbers"),
        (saved(matlab.savemat, {"a": MEANS, "b": np.ones((2, 3))}), "ambiguous: a, b all fit"),
        (saved(matlab.savemat, {"a": MEANS})[:150], "cut short"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (workbook(one=[[], MEANS[0], [0.1, 7, 0]]), "'one', row 3: node 1, channel 1"),
    ],
    ids=brief,
)
def test_a_bad_table_is_refused_with_the_cause(tmp_path, content, complaint):
    with pytest.raises(InputError, match=rf"means\.csv.*{complaint}"):
        read(tmp_path, content)


def test_a_first_row_that_may_be_a_header_is_not_guessed_at(tmp_path):
    with pytest.raises(InputError, match="line 1: ambiguous: this may be a header"):
        read(tmp_path, "0,1\n0.5,0.5\n0.2,0.1", 2, 2)


@pytest.mark.parametrize(
    "content",
    [
        saved(np.save, np.array([[True, True], [False, True]])),
        saved(
            matlab.savemat,
            {"hears": np.ones((2, 2)), "harms": sparse.csc_matrix([[0, 1.0], [0, 0]])},
        ),
        workbook(one=[[True, True], [False, True]]),
    ],
    ids=brief,
)
def test_a_matrix_in_a_binary_file_is_found_by_its_key(tmp_path, content):
    (tmp_path / "network").write_bytes(content)
    assert read_matrix(tmp_path / "network", 2, "harms") == [[0, 1], [0, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "channel,0-1,2-3\n11,0.9,0.5\n12,0.1,0.2\n",
        "Channel,roof,lab\n0,0.9,0.5\n1,0.1,0.2\n",
        "Frequency (MHz);a;b\n2405;0,9;0,5\n2410;0,1;0,2\n",
        "channel,0,1\n11,0.9,0.5\n12,0.1,0.2\n",
        ",0->1,2->3\n11,0.9,0.5\n12,0.1,0.2\n",
        "link_0,link_1\n0.9,0.5\n0.1,0.2\n",
        "2405 MHz,0.9,0.5\n2410 MHz,0.1,0.2\n",
    ],
)
def test_a_square_table_with_its_channels_down_the_side_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="transpose it"):
        read(tmp_path, text, 2, 2)


@pytest.mark.parametrize(
    "text",
    [
        "link,11,12\n0-1,0.9,0.5\n2-3,0.1,0.2\n",
        "node,1,6\n0,0.9,0.5\n1,0.1,0.2\n",
        "15,20\n0.9,0.5\n0.1,0.2\n",
        "GHz;2,412;2,437\nroof;0,9;0,5\nlab;0,1;0,2\n",
        "channel,11,12\nnode0,0.9,0.5\nnode1,0.1,0.2\n",
        "channel,11,12\n0-1,0.9,0.5\n2-3,0.1,0.2\n",
        "channel,ch0,ch1\na,0.9,0.5\nb,0.1,0.2\n",
        "node,1-5,6-10\na,0.9,0.5\nb,0.1,0.2\n",
    ],
)
def test_channels_across_may_have_any_numbers(tmp_path, text):
    assert read(tmp_path, text, 2, 2) == [[0.9, 0.5], [0.1, 0.2]]


@pytest.mark.parametrize("text", ["a,1,5\nb,0.1,0.2\n", "a,90,50\nb,10,20\n"])
def test_a_row_of_bad_means_is_not_dropped_as_a_header(tmp_path, text):
    with pytest.raises(InputError, match=r"line 1: .*a mean is a number from 0 to 1"):
        read(tmp_path, text, 2, 2)
