"""Import a user's modules afresh, and apart from every other import of them.

Python keeps one module under each name, and trusts bytecode whose source has the same size and
second. Either would have one policy play in place of another, and nodes share what a module holds.
"""

import functools
import importlib
import sys
from collections.abc import Sequence
from importlib import machinery, util
from pathlib import Path
from types import CodeType, ModuleType

from sdr_node.policy_loader.sources import Sources, holds_installed_code, is_installed
from sdr_node.process.provenance import PACKAGES
from sdr_node.process.reports import logger


class _TextLoader(machinery.SourceFileLoader):
    def __init__(self, name: str, path: Path, text: bytes) -> None:
        super().__init__(name, str(path))
        self._text = text

    def get_code(self, fullname: str) -> CodeType:
        return _compiled(self._text, self.path)


class UserCode:
    """A policy's files as they were when this was made, so that a later edit changes nothing.

    Of installed code, only the package of the policy's `module` is the user's.
    """

    def __init__(self, folder: str | None, sources: Sources, module: str) -> None:
        self._folder = folder
        package = {_top_of(module)} - sys.stdlib_module_names
        sources = {
            path: file
            for path, file in sources.items()
            if _top_of(_module_at(path)) in package or not holds_installed_code(file.root)
        }
        self._roots = {_top_of(_module_at(path)): root for path, (root, _) in sources.items()}
        self._files = {
            _module_at(path): (root / path, text) for path, (root, text) in sorted(sources.items())
        }
        # Python cannot load a compiled extension twice, so a package that has one is loaded once.
        self._shared = {top for top, root in self._roots.items() if any((root / top).rglob("*.so"))}
        parents = {name.rpartition(".")[0] for name in self._files}  # which may have no file
        #: The modules of which each node has its own.
        self.names = {
            name
            for name in {*self._files, *parents, *self._roots}
            if name and _top_of(name) not in self._shared
        }
        importlib.invalidate_caches()

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> machinery.ModuleSpec | None:
        """As an import hook."""
        if name in self._files:
            return _spec_of(name, *self._files[name])
        if root := self._roots.get(_top_of(name)):
            found = machinery.PathFinder.find_spec(name, path or [str(root)])
        elif self._folder and _top_of(name) in self.names:
            found = machinery.PathFinder.find_spec(name, path or [self._folder])
        elif self._folder and not (path or name in PACKAGES or is_installed(name)):
            found = machinery.PathFinder.find_spec(name, [self._folder])
            if found and not found.origin:  # any folder would pass for a package
                return None
        else:
            return None
        if not found or _top_of(name) in self._shared:
            return found
        if found.origin:
            _warn_of_unforeseen(found.origin)
        if found.origin and isinstance(found.loader, machinery.SourceFileLoader):
            file = self._files[name] = Path(found.origin), Path(found.origin).read_bytes()
            found = _spec_of(name, *file)
        if not isinstance(found and found.loader, machinery.ExtensionFileLoader):
            self.names.add(name)
        return found


class OwnModules:
    """One import of a user's code. Python knows these modules only between `show` and `hide`."""

    def __init__(self, code: UserCode) -> None:
        self._code = code
        self._own: dict[str, ModuleType] = {}
        self._others: dict[str, ModuleType] = {}

    def show(self) -> None:
        self._others = self._exchange(self._own)
        sys.meta_path.insert(0, self._code)

    def hide(self) -> None:
        sys.meta_path.remove(self._code)
        self._own = self._exchange(self._others)

    def _exchange(self, coming: dict[str, ModuleType]) -> dict[str, ModuleType]:
        modules = sys.modules
        going = {name: modules.pop(name) for name in self._code.names if name in modules}
        modules.update(coming)
        return going


def _module_at(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _top_of(name: str) -> str:
    return name.partition(".")[0]


def _spec_of(name: str, path: Path, text: bytes) -> machinery.ModuleSpec | None:
    return util.spec_from_file_location(name, path, loader=_TextLoader(name, path, text))


@functools.lru_cache(maxsize=256)
def _compiled(text: bytes, path: str) -> CodeType:
    return compile(text, path, "exec", dont_inherit=True)


@functools.cache
def _warn_of_unforeseen(path: str) -> None:
    logger.warning("warning: the policy runs %s too, which is not among the files it keeps", path)
