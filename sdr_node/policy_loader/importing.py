"""Import a user's modules from the files as they are now, whatever was imported before.

Python keeps one module under each name, and trusts bytecode whose source has the same size and
second. Either would have one policy play in place of another.
"""

import importlib
import struct
import sys
import threading
from collections.abc import Sequence
from importlib import machinery
from pathlib import Path
from types import CodeType, ModuleType

from sdr_node.policy_loader.sources import Sources, files_of, holds_installed_code

_BYTECODE_HEAD = struct.Struct("<4sIII")  # magic, flags, and the source's time and size


class _SourceLoader(machinery.SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class _UserModules:
    """An import hook, which comes first for the names in the sources that it was last given."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._roots: dict[str, Path] = {}  # by top-level name
        self._texts: dict[str, bytes] = {}  # by module, as it was when that was first used
        self._folder: Path | None = None
        self._appended = False

    @property
    def search_path(self) -> list[str]:
        """The user's own `sys.path`, without the last policy's folder."""
        return [entry for entry in sys.path if not (self._appended and entry == str(self._folder))]

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> machinery.ModuleSpec | None:
        if not (root := self._roots.get(name.partition(".")[0])):
            return None
        spec = machinery.PathFinder.find_spec(name, path or [str(root)])
        if spec and spec.origin and isinstance(spec.loader, machinery.SourceFileLoader):
            spec.loader = _SourceLoader(name, spec.origin)
        return spec

    def use(self, folder: Path, sources: Sources) -> None:
        own = {name: file for name, file in sources.items() if not holds_installed_code(file.root)}
        wanted = {
            name.removesuffix(".py").removesuffix("/__init__").replace("/", "."): (
                root / name,
                text,
            )
            for name, (root, text) in own.items()
        }
        shadowed = self._enter(folder) if folder != self._folder else []
        if shadowed or any(self._is_outdated(name, *file) for name, file in wanted.items()):
            # All of them, since one that has not changed may hold on to one that has.
            tops = {name.partition(".")[0] for name in [*wanted, *self._texts, *shadowed]}
            for name in [name for name in sys.modules if name.partition(".")[0] in tops]:
                del sys.modules[name]
            self._texts.clear()
            self._roots.clear()
        self._texts |= {name: text for name, (_, text) in wanted.items()}
        for name, (root, _) in own.items():
            self._roots[name.partition("/")[0].removesuffix(".py")] = root
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        importlib.invalidate_caches()

    def _enter(self, folder: Path) -> list[str]:
        """For imports that could not be foreseen. Returns the last folder's that this has too."""
        last, self._folder = self._folder, folder
        if self._appended and str(last) in sys.path:
            sys.path.remove(str(last))
        self._appended = str(folder) not in sys.path
        sys.path += [str(folder)] * self._appended
        self._roots = {top: root for top, root in self._roots.items() if not files_of(folder, top)}
        if last is None or holds_installed_code(last):
            return []
        return [
            name
            for name, module in list(sys.modules.items())
            if _file_of(module) in (f"{last}/{name}.py", f"{last}/{name}/__init__.py")
            and files_of(folder, name)
        ]

    def _is_outdated(self, name: str, path: Path, text: bytes) -> bool:
        if not (module := sys.modules.get(name)):
            return False
        if Path(_file_of(module) or "").resolve() != path.resolve():
            return True
        if name in self._texts:
            return self._texts[name] != text
        try:  # the user imported it, and its bytecode tells of the source at that time
            head = Path(getattr(module, "__cached__", None) or "").read_bytes()
            _, flags, *then = _BYTECODE_HEAD.unpack_from(head)
        except (OSError, struct.error):
            return False
        return not flags and then != [int(path.stat().st_mtime) & 0xFFFFFFFF, len(text)]


def _file_of(module: object) -> str | None:
    return vars(module).get("__file__") if isinstance(module, ModuleType) else None


user_modules = _UserModules()
