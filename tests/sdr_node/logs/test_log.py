import pytest

from sdr_node.errors import InputError
from sdr_node.logs.events import Event, Missed, RadioInfo
from sdr_node.logs.file import LogReader, LogWriter

ENTRIES = [(5, b"aabb"), Missed(7, 3), (7, b"cc"), (20, b"ddee")]


@pytest.fixture
def path(tmp_path):
    with LogWriter(tmp_path / "log", RadioInfo("run", {}), record_bytes=2) as log:
        for entry in ENTRIES:
            log.note(entry) if isinstance(entry, Event) else log.append(*entry)
    return tmp_path / "log"


def test_what_was_written_is_read_back(path):
    reader = LogReader(path)
    assert reader.header(RadioInfo) == RadioInfo("run", {})
    assert list(reader.entries()) == ENTRIES
    assert reader.index() == ([range(5, 8), range(20, 22)], [ENTRIES[1]])


def test_a_log_cut_or_damaged_anywhere_gives_what_came_before(path):
    whole, lengths = path.read_bytes(), set()
    for size in range(len(whole)):
        for tail in b"", bytes(64):
            path.write_bytes(whole[:size] + tail)
            entries = list(LogReader(path).entries())
            assert entries == ENTRIES[: len(entries)]
            lengths.add(len(entries))
    assert lengths >= {0, 1, 2, 3}


def test_a_log_is_never_overwritten(path):
    with pytest.raises(FileExistsError):
        LogWriter(path, RadioInfo("other", {}), 2)


def test_a_newer_format_is_named(path):
    path.write_bytes(path.read_bytes().replace(b"log 1", b"log 9"))
    with pytest.raises(InputError, match=r"log format 9.*upgrade"):
        LogReader(path)
