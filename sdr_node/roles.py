"""Who is who in a run: the roles, the radios that carry them, and the processes that play them."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct

#: A role as users type it in a file or a flag: a node's number, "rx0" for node 0's receiver,
#: "responder" or "outsiders".
Who = int | str


class Role(Struct, frozen=True, order=True):
    """What a radio carries. The nodes sort by number, and the responder comes last."""

    kind: Literal["node", "outsiders", "receiver", "responder"]
    node: int = 0  # a receiver has that of its sender

    @classmethod
    def parse(cls, who: Who) -> "Role":
        """Raises ValueError if that names none."""
        if (number := str(who).removeprefix("rx")).isdecimal():
            return cls("node" if number == str(who) else "receiver", int(number))
        for role in RESPONDER, OUTSIDERS:
            if who == role.who:
                return role
        raise ValueError(who)

    @property
    def who(self) -> Who:
        if self.kind == "receiver":
            return f"rx{self.node}"
        return self.node if self.kind == "node" else self.kind

    def __str__(self) -> str:
        if self.kind == "receiver":
            return f"node {self.node}'s receiver"
        return f"node {self.node}" if self.kind == "node" else f"the {self.kind}"


class ProcessId(Struct, frozen=True):
    """A "radio" opens an SDR that a node shares, and a "receiver" one with receivers and no node.

    Each has the number of its first.
    """

    kind: Literal["node", "radio", "receiver", "outsiders", "responder", "emulator", "air"]
    node: int | None = None

    @property
    def name(self) -> str:
        """As one word, for files and other hosts. Names are compared, and never taken apart."""
        return self.kind if self.node is None else f"{self.kind}-{self.node}"

    @property
    def is_node(self) -> bool:
        return self.kind == "node"

    @property
    def keeps_time(self) -> bool:
        return self.kind in ("responder", "emulator")

    def __str__(self) -> str:
        return self.kind if self.node is None else f"{self.kind} {self.node}"


RESPONDER, OUTSIDERS = Role("responder"), Role("outsiders")
EMULATOR, AIR = ProcessId("emulator"), ProcessId("air")
_NAMED_AFTER = ["node", "responder", "receiver", "outsiders"]


class RadioId(Struct, frozen=True):
    """One SDR, known by the roles that it carries."""

    roles: tuple[Role, ...]  # as the user listed them, and then any that fall to it

    @classmethod
    def parse(cls, *listed: Who) -> "RadioId":
        return cls(tuple(map(Role.parse, listed)))

    def __contains__(self, role: Role) -> bool:
        return role in self.roles

    @property
    def first(self) -> Role:
        """The role that it is named after."""
        return min(self.roles, key=lambda role: (_NAMED_AFTER.index(role.kind), role.node))

    @property
    def nodes(self) -> list[int]:
        return sorted(role.node for role in self.roles if role.kind == "node")

    @property
    def links(self) -> list[int]:
        """The nodes whose receivers it carries."""
        return sorted(role.node for role in self.roles if role.kind == "receiver")

    @property
    def owner(self) -> ProcessId:
        """The process that opens it."""
        if RESPONDER in self:
            return ProcessId("responder")
        if self.nodes:
            return ProcessId("radio" if len(self.roles) > 1 else "node", self.first.node)
        return ProcessId("receiver", self.first.node) if self.links else ProcessId("outsiders")

    @property
    def processes(self) -> set[ProcessId]:
        return {self.owner, *(ProcessId("node", node) for node in self.nodes)}

    def __str__(self) -> str:
        return f"the radio of {self.first}"


def roles_of(nodes: int) -> list[Role]:
    """All those of a run with so many nodes."""
    senders = [Role("node", node) for node in range(nodes)]
    return [*senders, RESPONDER, *(Role("receiver", node) for node in range(nodes)), OUTSIDERS]


def completed(groups: Iterable[Iterable[Role]], nodes: int) -> list[RadioId]:
    """A radio for each group. The responder's also gets whichever roles no group has."""
    radios = [RadioId(tuple(group)) for group in groups]
    listed = places(radios)
    rest = tuple(role for role in roles_of(nodes) if role not in listed and role.kind != "node")
    return [RadioId(radio.roles + rest) if RESPONDER in radio else radio for radio in radios]


def places(radios: list[RadioId]) -> dict[Role, int]:
    """For each role, the place of its radio in the list."""
    return {role: place for place, radio in enumerate(radios) for role in radio.roles}
