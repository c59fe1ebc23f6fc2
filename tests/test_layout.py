"""What import-linter cannot check of the layout."""

import ast
import functools
import tomllib
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]


@functools.cache
def classes():
    return [
        node
        for package in ("sdr_node", "channel_emulator", "csm_lab")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef)
    ]


def shadowed_in(kind):
    """The names that a class's annotations use, and that it also gives to members."""
    members, annotations = set(), []
    for statement in kind.body:
        match statement:
            case ast.AnnAssign(ast.Name(name), annotation):
                members.add(name)
                annotations.append(annotation)
            case ast.Assign(targets):
                members |= {each.id for each in targets if isinstance(each, ast.Name)}
            case ast.FunctionDef(name, arguments, returns=returns):
                members.add(name)
                annotations += [getattr(each, "annotation", None) for each in ast.walk(arguments)]
                annotations.append(returns)
    used = (node for each in annotations if each for node in ast.walk(each))
    return members & {node.id for node in used if isinstance(node, ast.Name)}


def test_no_member_shadows_a_name_in_its_classs_annotations():
    """From Python 3.14 an annotation is evaluated late, and finds the member."""
    assert shadowed_in(ast.parse("class A:\n time: time.struct_time").body[0]) == {"time"}
    assert [(kind.name, name) for kind in classes() for name in shadowed_in(kind)] == []


def test_every_package_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    tops = {name for name in listed if "." not in name}
    folders = (path.parent for top in tops for path in (ROOT / top).rglob("__init__.py"))
    found = {".".join(folder.relative_to(ROOT).parts) for folder in folders}
    assert found == set(listed) - {"csm_lab.examples"}


def test_no_two_classes_share_a_name():
    names = Counter(kind.name for kind in classes())
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
