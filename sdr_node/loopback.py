"""Tell this machine's own addresses from all others, without looking up a name."""

import ipaddress


def on_loopback(host: str) -> str | None:
    """The host in figures, or None if it is not on loopback. IPv6 may be in brackets."""
    if host.lower() == "localhost":
        return "127.0.0.1"
    try:
        address = ipaddress.ip_address(host.removeprefix("[").removesuffix("]"))
    except ValueError:
        return None
    return str(address) if address.is_loopback else None
