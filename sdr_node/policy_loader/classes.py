"""Carry a policy class that no other process could import, such as one from a notebook."""

import pickle
import pickletools
import weakref

from sdr_node.errors import InputError

#: So that this process goes on using the very class that it was given.
_originals: weakref.WeakValueDictionary[bytes, type] = weakref.WeakValueDictionary()


def pickle_class(kind: type) -> bytes:
    import cloudpickle

    try:
        pickled: bytes = cloudpickle.dumps(kind)
    except Exception as error:
        raise InputError(
            f"{kind.__name__} cannot be sent to a node's process ({error}); put it in a file"
        ) from None
    _originals[pickled] = kind
    return pickled


def unpickle_class(pickled: bytes) -> object:
    return _originals.get(pickled) or pickle.loads(pickled)


def words_in(pickled: bytes) -> set[str]:
    """The names of all the modules that it needs are among these."""
    texts = (value for _, value, _ in pickletools.genops(pickled) if isinstance(value, str))
    return {top for text in texts if (top := text.partition(".")[0]).isidentifier()}
