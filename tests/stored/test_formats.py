"""No stored format changes unnoticed. "Releases" in docs/development.md says how to change one."""

import json
import shutil
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import pytest
from msgspec import Meta, defstruct, inspect

from csm_lab.analysis.caveats import Caveat
from csm_lab.inputs.scenario import load_scenario
from csm_lab.lab.collection import is_settled
from csm_lab.runs.manifest import new_run, read_manifest, save
from csm_lab.stored.formats import StoredFormat, for_digest
from csm_lab.stored.headers import FOLLOWER_LOG, NODE_LOG, PHY_LOG, RESPONDER_LOG, TRUTH_LOG
from csm_lab.stored.migrations import ABSENT, UPGRADES
from csm_lab.sweeps.cell import Outcome
from csm_lab.sweeps.journal import Journal
from sdr_node.errors import InputError
from sdr_node.logs.file import LOG_VERSION
from sdr_node.logs.phy import PHY_VERSION
from sdr_node.logs.responder import FOLLOWER_VERSION
from sdr_node.process.problems import Problem
from sdr_node.roles import ProcessId

from tests.support.formats import FORMATS, STORED, pinned_shapes
from tests.support.shapes import losses, places, shape_of


def structs_in(kind):
    found = places(inspect.type_info(kind))
    return [(place, info) for place, info in found if isinstance(info, inspect.StructType)]


def unmigrated(pinned, kind):
    """Why a file of the pinned shape would not be read as it was meant."""
    faults = [f"{text}; that takes a step in UPGRADES" for text in losses(pinned, shape_of(kind))]
    for place, struct in structs_in(kind):
        name = struct.cls.__name__
        if any(value.startswith("table") for value in pinned.get(place, ())):
            faults += [
                f"{name}.{key} is new; say in ABSENT what it means in a file that lacks it"
                for key in struct.cls.__struct_encode_fields__
                if f"{place}.{key}" not in pinned
                and key not in ("format_version", *ABSENT.get(name, ()))
            ]
    return faults


@pytest.mark.parametrize("form", FORMATS, ids=lambda form: form.name)
def test_a_format_changes_only_with_a_migration(form):
    shapes = pinned_shapes(form)
    assert shapes, "pin the new version with: python -m tests.support.formats"
    assert (
        sorted({text for shape in shapes.values() for text in unmigrated(shape, form.kind)}) == []
    )


def bench(**changes):
    fields = {"gain": Annotated[float, Meta(le=10)], "kind": Literal["a", "b"]} | changes
    radio = defstruct("Knobs", [(name, kind) for name, kind in fields.items() if kind])
    return defstruct("Rack", [("radios", list[radio] | None)])


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"port": int}, "Knobs.port is new"),
        ({"gain": None, "gain_db": float}, ".radios[].gain is gone"),
        ({"gain": str}, "no longer takes float"),
        ({"gain": Annotated[float, Meta(le=9)]}, "has narrowed"),
        ({"gain": Annotated[float, Meta(ge=0, le=10)]}, "has narrowed"),
        ({"kind": Literal["a", "c"]}, "no longer takes 'b'"),
    ],
)
def test_each_kind_of_change_is_noticed(changes, fault):
    assert fault in unmigrated(shape_of(bench()), bench(**changes))[0]


def test_a_key_may_take_more_values_and_a_new_one_needs_only_its_meaning(monkeypatch):
    monkeypatch.setitem(ABSENT, "Knobs", {"port": 1})
    wider = bench(gain=float | None, kind=Literal["a", "b", "c"], port=int)
    assert unmigrated(shape_of(bench()), wider) == []


def test_every_migration_is_of_something_that_is_stored():
    assert set(UPGRADES) == {form.name for form in FORMATS}
    structs = {info.cls.__name__: info for form in FORMATS for _, info in structs_in(form.kind)}
    for name, meanings in ABSENT.items():
        kinds = {each.encode_name: each.type for each in msgspec.structs.fields(structs[name].cls)}
        for key, meaning in meanings.items():
            assert key in kinds
            if not callable(meaning):
                msgspec.convert(meaning, kinds[key])


def test_a_key_is_left_out_of_a_file_only_where_that_means_its_value():
    structs = {info.cls for form in FORMATS for _, info in structs_in(form.kind)}
    assert {each for each in structs if each.__struct_config__.omit_defaults} == {Outcome}
    assert msgspec.structs.asdict(Outcome()) == ABSENT["Outcome"]


def test_the_logs_are_written_in_the_versions_that_are_read():
    assert {NODE_LOG.version, TRUTH_LOG.version, RESPONDER_LOG.version} == {LOG_VERSION}
    assert (PHY_LOG.version, FOLLOWER_LOG.version) == (PHY_VERSION, FOLLOWER_VERSION)


@pytest.fixture
def rack(monkeypatch, tmp_path):
    """Reads a file of version 1 with code that has since renamed a key, and added one."""

    def rename(table):
        for radio in table["radios"]:
            radio["gain_db"] = radio.pop("gain")

    monkeypatch.setitem(UPGRADES, "rack", [rename])
    monkeypatch.setitem(ABSENT, "Knobs", {"port": 1})
    radio = defstruct("Knobs", [("gain_db", float, 0.0), ("port", int, 2)])
    form = StoredFormat("rack", defstruct("Rack", [("radios", list[radio])]))

    def read(version, *radios):
        (tmp_path / "file").write_text(json.dumps({"format_version": version, "radios": radios}))
        return json.loads(form.encode(form.read(tmp_path / "file", "mend it")))

    return read


def test_an_old_file_is_upgraded_and_keeps_the_default_that_it_had(rack):
    assert rack(1, {"gain": 3}) == {"format_version": 2, "radios": [{"gain_db": 3, "port": 1}]}
    assert rack(2, {"gain_db": 3, "port": 5})["radios"] == [{"gain_db": 3, "port": 5}]


def test_todays_default_never_stands_in_for_a_lost_key(rack):
    with pytest.raises(InputError, match=r"damaged \(it lacks the key 'gain_db'\); mend it"):
        rack(2, {"port": 5})


def test_a_new_key_enters_a_sweeps_digests_only_where_it_changes_the_run(monkeypatch):
    monkeypatch.setitem(ABSENT, "Knobs", {"port": 1})
    knobs = defstruct("Knobs", [("gain", float), ("port", int)])
    assert for_digest([knobs(3.0, 1), knobs(3.0, 2)]) == [{"gain": 3.0}, {"gain": 3.0, "port": 2}]


def test_a_journal_of_an_earlier_version_goes_on_in_the_present_one(monkeypatch, tmp_path):
    def rescale(line):
        line["outcome"]["figures"]["acks"] *= 10

    with Journal(tmp_path) as journal:
        journal.add("old", Outcome({"acks": 1}))
    monkeypatch.setitem(UPGRADES, "journal", [*UPGRADES["journal"], rescale])
    with Journal(tmp_path) as journal:
        journal.add("new", Outcome({"acks": 20}))
    with Journal(tmp_path) as journal:
        assert [each.figures["acks"] for each in journal.outcomes.values()] == [10, 20]


def test_a_released_journal_keeps_its_warnings(tmp_path):
    lines = {"format_version": 1}, {"key": "a", "outcome": {"warnings": ["Beware."]}}, {"key": "b"}
    (tmp_path / "cells.jsonl").write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    with Journal(tmp_path) as journal:
        assert journal.outcomes == {"a": Outcome(warnings=[Caveat("unknown", "Beware.")])}


@pytest.mark.parametrize("run", ["560c471/killed", "f8000fc/killed", "221394e/killed"])
def test_a_released_run_is_resumed_by_its_own_scenario_and_no_other(run, tmp_path):
    run_dir = shutil.copytree(STORED / run, tmp_path / "run")
    path, begun = STORED / Path(run).parent / "inputs/killed.toml", read_manifest(run_dir)
    other = load_scenario(path, begun.scenario.world.seed + 1)
    with pytest.raises(InputError, match="already exists"), new_run(run_dir, other, "zmq", True):
        pass
    for _ in range(2):  # the second time, today's code has written the manifest
        with new_run(run_dir, load_scenario(path), "zmq", resume=True) as resumed:
            assert resumed.run_id == begun.run_id


@pytest.mark.parametrize(
    ("sentence", "settled"),
    [
        ("host b: ssh failed, so the logs of node-1 may be missing", False),
        ("host b: node-1 was killed by SIGKILL", True),
    ],
)
def test_a_released_problem_keeps_its_sentence_and_its_effect(sentence, settled, tmp_path):
    stored = json.loads((STORED / "221394e/lab/manifest.json").read_text())
    path = tmp_path / "manifest.json"
    path.write_text(json.dumps(stored | {"status": "failed", "problems": [sentence]}))
    for _ in range(2):  # the second time, today's code has written it
        manifest = read_manifest(tmp_path)
        assert is_settled(manifest) == settled
        save(tmp_path, manifest)
        assert json.loads(path.read_text())["problems"] == [sentence]


def test_a_problem_is_stored_as_a_value_beside_its_sentence(tmp_path):
    problem = Problem("killed", "SIGKILL", ProcessId("node", 1))
    with new_run(tmp_path, load_scenario({"channels": 2, "nodes": 2, "slots": 9}), "zmq") as run:
        run.problems.append(problem)
    assert read_manifest(tmp_path).problems == [problem]
    stored = json.loads((tmp_path / "manifest.json").read_text())
    assert (stored["format_version"], stored["problems"]) == (1, ["node 1 was killed by SIGKILL"])
