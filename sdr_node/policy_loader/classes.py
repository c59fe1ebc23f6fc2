"""Carry a policy class that no other process could import, such as one from a notebook."""

import functools
import io
import pickle
import pickletools
import pkgutil
import random
from collections.abc import Callable
from types import ModuleType
from typing import Any

from sdr_node.errors import InputError
from sdr_node.policy_loader.moved import home_of
from sdr_node.process.provenance import PACKAGES


def pickle_class(kind: type) -> bytes:
    import cloudpickle
    import numpy.random

    # After `from random import choice`, the class would take along a copy of the global generator.
    by_name = {
        id(vars(random)["_inst"]): "random:_inst",
        id(vars(numpy.random.mtrand)["_rand"]): "numpy.random.mtrand:_rand",
    }

    class ClassPickler(cloudpickle.CloudPickler):  # type: ignore[misc]
        def reducer_override(self, value: object) -> Any:
            if name := by_name.get(id(value)):
                return pkgutil.resolve_name, (name,)
            return super().reducer_override(value)

    file = io.BytesIO()
    try:
        ClassPickler(file).dump(kind)
    except Exception as error:
        raise InputError(
            f"{kind.__name__} cannot be sent to a node's process ({error}); put it in a file"
        ) from None
    return file.getvalue()


class _ClassUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(home_of(module, name), name)
        if name == "subimport":
            return functools.partial(_import_as_moved, found)
        # cloudpickle gives back the class that it has seen before, unless that one's id is dropped.
        if name in ("_make_skeleton_class", "_make_skeleton_enum"):
            return lambda *arguments: found(*arguments[:-2], None, arguments[-1])
        return found


def _import_as_moved(load: Callable[[str], ModuleType], name: str) -> ModuleType:
    """A module of ours that is gone comes back empty, since a pickle names some that it never uses.

    For `sdr_node.Action` beside `math.log`, cloudpickle would also name a module `sdr_node.log`.
    """
    try:
        return load(home_of(name))
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in PACKAGES:
            raise
        return ModuleType(name)


def unpickle_class(pickled: bytes) -> object:
    """A new class each time, with its own copy of all that it refers to."""
    return _ClassUnpickler(io.BytesIO(pickled)).load()


def words_in(pickled: bytes) -> set[str]:
    """The names of all the modules that it needs are among these."""
    texts = (value for _, value, _ in pickletools.genops(pickled) if isinstance(value, str))
    return {top for text in texts if (top := text.partition(".")[0]).isidentifier()}
