"""CURVE keys, for ZeroMQ between hosts. They are Z85 text."""

from pathlib import Path

import msgspec
import zmq
from zmq.auth import certs

from sdr_node.errors import InputError


class Keys(msgspec.Struct, frozen=True):
    """One side's own pair, and the public key of the other side."""

    public: str
    secret: str
    trusted: str


def new_keys() -> tuple[Keys, Keys]:
    """The emulator's, and the nodes'."""
    (public, secret), (other, its_secret) = (map(bytes.decode, zmq.curve_keypair()) for _ in "ab")
    return Keys(public, secret, other), Keys(other, its_secret, public)


def write_keys(folder: Path) -> None:
    """As ZeroMQ's certificate files: NAME.key is public, and NAME.key_secret is not."""
    try:
        folder.mkdir(mode=0o700, parents=True)
        for name in "emulator", "node":
            Path(certs.create_certificates(folder, name)[1]).chmod(0o600)
    except FileExistsError:
        raise InputError(f"{folder} exists, and keys are never overwritten") from None
    except OSError as error:
        raise InputError(f"cannot write keys in {folder}: {error.strerror}") from None


def read_keys(folder: Path, own: str, other: str) -> Keys:
    try:
        public, secret = certs.load_certificate(folder / f"{own}.key_secret")
        trusted = certs.load_certificate(folder / f"{other}.key")[0]
        if not secret or zmq.curve_public(secret) != public or len(trusted) != len(public):
            raise ValueError("they are damaged")
        return Keys(public.decode(), secret.decode(), trusted.decode())
    except (OSError, ValueError, zmq.ZMQError) as error:
        raise InputError(
            f"cannot use the keys in {folder} ({error}); it needs {own}.key_secret and "
            f"{other}.key, as 'csm-mab keys' makes them"
        ) from None
