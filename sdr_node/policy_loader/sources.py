"""A user's policy as source files: its module, and the modules of their own that it imports."""

import ast
import contextlib
import functools
import hashlib
import json
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib import machinery
from pathlib import Path
from typing import NamedTuple

from sdr_node.errors import InputError, os_errors_as
from sdr_node.process.provenance import PACKAGES

#: Not PYTHONPATH, by which a user's file could hide a library from us.
FOLDERS_VARIABLE = "CSM_MAB_OWN_FOLDERS"


class SourceFile(NamedTuple):
    root: Path  # the folder that it is imported from
    text: bytes


#: By their paths from their roots.
Sources = dict[str, SourceFile]


def own_folders() -> list[str]:
    """Those of the path that hold no installed code. A launched process has its launcher's."""
    if given := os.environ.get(FOLDERS_VARIABLE):
        return list(json.loads(given))
    paths = (Path(entry).absolute() for entry in sys.path)
    return [str(path) for path in paths if not holds_installed_code(path)]


def find_sources(folder: Path, modules: Iterable[str]) -> Sources:
    """Imports are followed into `folder`, and into the `own_folders`.

    A package is taken whole. Only an import whose name is written out can be followed.
    """
    own = list(map(Path, own_folders()))
    sources: Sources = {}
    waiting = [module.partition(".")[0] for module in modules]
    # An installed policy is known by its own package alone.
    installed = set(waiting) if holds_installed_code(folder) else set()
    seen = set(PACKAGES)
    while waiting:
        if (top := waiting.pop()) in seen:
            continue
        seen.add(top)
        if is_installed(top) and top not in installed:
            continue
        root, paths = next(
            ((root, paths) for root in [folder, *own] if (paths := files_of(root, top))),
            (folder, []),
        )
        for path in paths:
            with os_errors_as(InputError, f"cannot read {path}"):
                text = path.read_bytes()
            sources[path.relative_to(root).as_posix()] = SourceFile(root, text)
            waiting += _imports_of(text)
    return sources


def digest_of(sources: Sources) -> str:
    """The same for the same code, wherever it lies."""
    digest = hashlib.sha256()
    for name, (_, text) in sorted(sources.items()):
        digest.update(b"%s %d\n%s" % (name.encode(errors="surrogateescape"), len(text), text))
    return digest.hexdigest()[:16]


def files_of(root: Path, top: str) -> list[Path]:
    """Of a top-level module or package, by Python's order of preference."""
    module, package = root / f"{top}.py", root / top
    with contextlib.suppress(OSError, ValueError):
        if module.is_file() and not (package / "__init__.py").is_file():
            return [module]
        if top.isidentifier() and package.is_dir():
            paths = (path for path in package.rglob("*.py") if path.is_file())
            return [p for p in paths if all(map(str.isidentifier, p.relative_to(root).parts[:-1]))]
    return []


def is_installed(top: str) -> bool:
    return top in sys.stdlib_module_names or bool(machinery.PathFinder.find_spec(top, _libraries()))


def holds_installed_code(folder: Path) -> bool:
    return any(folder.is_relative_to(library) for library in _libraries())


@functools.cache
def _libraries() -> list[str]:
    return [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]


@functools.lru_cache(maxsize=1024)
def _imports_of(text: bytes) -> tuple[str, ...]:
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError, RecursionError):  # importing it will say so
        return ()
    # Expressions are most of a tree, and only a call by one of these names imports from there.
    has_calls = b"import_module" in text or b"__import__" in text
    return _named_in(ast.walk(tree) if has_calls else _statements(tree))


def _statements(tree: ast.AST) -> Iterator[ast.AST]:
    waiting = [tree]
    while waiting:
        yield (node := waiting.pop())
        for block in "body", "handlers", "cases", "orelse", "finalbody":
            waiting += getattr(node, block, ())


def _named_in(nodes: Iterable[ast.AST]) -> tuple[str, ...]:
    """Top-level names, from the absolute imports that are written out."""
    names = []
    for node in nodes:
        match node:
            case ast.Import(aliases):
                names += [alias.name for alias in aliases]
            case ast.ImportFrom(str(name), level=0):
                names.append(name)
            case ast.Call(
                ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"),
                [ast.Constant(str(name)), *_],
            ):
                names.append(name)
    return tuple(filter(str.isidentifier, (name.partition(".")[0] for name in names)))
