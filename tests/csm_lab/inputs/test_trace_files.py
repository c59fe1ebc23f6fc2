import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from datetime import UTC, datetime, timedelta

import pytest
import zstandard
from pyarrow import csv, parquet

from csm_lab import InputError
from csm_lab.inputs.k7 import read_trace

from tests.support.workbooks import workbook

START = datetime(2021, 3, 12, 18, 30, tzinfo=UTC)
TIMES = [START + timedelta(hours=hours) for hours in (0, 3, 18)]
SINCE_S = [0, 3 * 3600, 18 * 3600]
HEAD = "datetime,src,dst,channel,pdr\n"


def text(times=TIMES):
    return HEAD + "".join(f'"{time}",4,5,20,0.{n + 1}\n' for n, time in enumerate(times))


def read(tmp_path, content):
    (path := tmp_path / "trace").write_bytes(content.encode() if type(content) is str else content)
    return read_trace(path)


def zipped(files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("a.k7")).size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return out.getvalue()


def as_parquet(content):
    parquet.write_table(csv.read_csv(io.BytesIO(content)), out := io.BytesIO())
    return out.getvalue()


PLAIN = text().encode()
CELLS = [
    [*HEAD.strip().split(","), "note"],
    *([time.replace(tzinfo=None), 4, 5, 20, (n + 1) / 10] for n, time in enumerate(TIMES)),
]
PACKED = {
    "xz": lambda: lzma.compress(PLAIN),
    "bz2": lambda: bz2.compress(PLAIN),
    "zstd": lambda: zstandard.compress(PLAIN),
    "parquet in gzip": lambda: gzip.compress(as_parquet(PLAIN)),
    "zip": lambda: zipped({"a/a.k7": PLAIN, "__MACOSX/a/._a.k7": "x", "README.md": "x"}),
    "gzip in zip": lambda: zipped({"a.k7.gz": gzip.compress(PLAIN)}),
    "parquet in zip": lambda: zipped({"a.parquet": as_parquet(PLAIN)}),
    "gzip twice": lambda: gzip.compress(gzip.compress(PLAIN)),
    "tar in zip": lambda: zipped({"a.tar.gz": tarred(PLAIN)}),
    "tar": lambda: tarred(PLAIN),
    "xlsx": lambda: workbook(notes=[["desk"]], rows=[['{"a": 1', " b: 2}"], [], *CELLS]),
    "xlsx in one column": lambda: workbook(rows=[[line] for line in text().splitlines()]),
}
REFUSED = {
    "ambiguous: it holds a.k7, b.k7": lambda: zipped({"a.k7": PLAIN, "b.k7": PLAIN}),
    "holds no .k7": lambda: zipped({}),
    "if it is a workbook, save it as .xlsx": lambda: zipped({"mimetype": "", "content.xml": ""}),
    "is no trace.*unpack any archive": lambda: b"7z\xbc\xaf\x27\x1c\0\4",
    "cut short or damaged": lambda: zipped({"a.k7": PLAIN})[:-30],
    "ended before.*cut short": lambda: lzma.compress(PLAIN)[:-20],
    "Invalid data.*damaged": lambda: b"BZh9" + bytes(90),
    "ambiguous: a, b are all traces": lambda: workbook(a=CELLS, b=CELLS),
    "none of its sheets": lambda: workbook(a=[[1, 2]]),
    "line 5: pdr": lambda: workbook(a=[*CELLS, [*CELLS[1][:4], 7]]),
    "day and the month could be swapped.*'03/04/2021 9:00'": lambda: text(["03/04/2021 9:00"]),
    "some dates day first and some month first": lambda: text(["13/04/2021", "04/13/2021"]),
    "line 3: datetime": lambda: text([START, 60]),
    "line 2: datetime": lambda: text(["12:30"]),
    "not '10:11 03/04/2021'": lambda: text(["10:11 03/04/2021"]),
    "no usable row: each of its 3 has no channel": lambda: text().replace(",20,", ",,"),
}


@pytest.mark.parametrize("case", PACKED)
def test_a_packed_trace_reads_as_the_plain_one(tmp_path, case):
    trace = read(tmp_path, PACKED[case]())
    assert (trace.time_s.tolist(), trace.pdr.tolist()) == (SINCE_S, [0.1, 0.2, 0.3])


def test_a_download_that_was_unpacked_may_still_be_called_gz(tmp_path):
    (path := tmp_path / "trace.k7.gz").write_bytes(PLAIN)
    assert read_trace(path).time_s.tolist() == SINCE_S


def test_a_workbook_keeps_the_channels_of_the_json_that_it_split_into_cells(tmp_path):
    content = workbook(rows=[['{"channels": [11', " 20]}"], *CELLS])
    assert read(tmp_path, content).channels == [11, 20]


@pytest.mark.parametrize("complaint", REFUSED)
def test_a_trace_that_cannot_be_read_one_way_is_refused_with_the_cause(tmp_path, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, REFUSED[complaint]())


@pytest.mark.parametrize(
    "form",
    [
        "%Y/%m/%d %I:%M %p",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%y %H:%M",
        "%d-%b-%Y %H:%M:%S.%f",
        "%B %d, %Y %I:%M:%S %p",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y%m%d%H%M%S",
    ],
)
def test_dates_as_spreadsheets_write_them(tmp_path, form):
    assert read(tmp_path, text([f"{time:{form}}" for time in TIMES])).time_s.tolist() == SINCE_S


@pytest.mark.parametrize(
    ("first", "per_second"),
    [(1701011200, 1), (1701011200.5, 1), (1701011200123, 1000), (0, 1), (44_267.25, 1 / 86_400)],
)
def test_times_as_numbers(tmp_path, first, per_second):
    content = text([first + each * per_second for each in SINCE_S])
    assert read(tmp_path, content).time_s.tolist() == SINCE_S


@pytest.mark.parametrize("save", [bytes, as_parquet])
def test_rows_of_no_one_link_and_channel_are_left_out_with_a_notice(tmp_path, caplog, save):
    more = "".join(f"2020-01-01 00:00:00Z,{row},0.5\n" for row in (",5,21", "4,,21", "8,9,"))
    trace = read(tmp_path, save(PLAIN + more.encode()))
    assert (trace.radios, trace.channels, trace.time_s.tolist()) == (["4", "5"], [20], SINCE_S)
    assert "left out 3 of 6 rows, for having no src or dst or channel" in caplog.text
