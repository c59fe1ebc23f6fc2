"""Carry a policy class that no other process could import, such as one from a notebook."""

import io
import pickle
import pickletools
import pkgutil
import random
from typing import Any

from sdr_node.errors import InputError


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
    """cloudpickle gives back the class that it has seen before, unless that one's id is dropped."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name in ("_make_skeleton_class", "_make_skeleton_enum"):
            return lambda *arguments: found(*arguments[:-2], None, arguments[-1])
        return found


def unpickle_class(pickled: bytes) -> object:
    """A new class each time, with its own copy of all that it refers to."""
    return _ClassUnpickler(io.BytesIO(pickled)).load()


def words_in(pickled: bytes) -> set[str]:
    """The names of all the modules that it needs are among these."""
    texts = (value for _, value, _ in pickletools.genops(pickled) if isinstance(value, str))
    return {top for text in texts if (top := text.partition(".")[0]).isidentifier()}
