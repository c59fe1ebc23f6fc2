"""Who is who in a run: the roles, the radios that carry them, and the processes that play them."""

from typing import Literal

from msgspec import Struct

#: A role as users type it in a file or a flag: a node's number, or "responder".
Who = int | str


class Role(Struct, frozen=True, order=True):
    """What a radio carries. The nodes sort by number, and the responder comes last."""

    kind: Literal["node", "responder"]
    node: int = 0

    @classmethod
    def parse(cls, who: Who) -> "Role":
        """Raises ValueError if that names none."""
        if str(who).isdecimal():
            return cls("node", int(who))
        if who != RESPONDER.who:
            raise ValueError(who)
        return RESPONDER

    @property
    def who(self) -> Who:
        return self.node if self.kind == "node" else self.kind

    def __str__(self) -> str:
        return f"node {self.node}" if self.kind == "node" else f"the {self.kind}"


class ProcessId(Struct, frozen=True):
    """A "radio" serves several nodes, and has the number of the first."""

    kind: Literal["node", "radio", "responder", "emulator", "air"]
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


RESPONDER = Role("responder")
EMULATOR, AIR = ProcessId("emulator"), ProcessId("air")


class RadioId(Struct, frozen=True):
    """One SDR, known by the roles that it carries."""

    roles: tuple[Role, ...]  # as the user listed them

    @classmethod
    def parse(cls, *listed: Who) -> "RadioId":
        return cls(tuple(map(Role.parse, listed)))

    def __contains__(self, role: Role) -> bool:
        return role in self.roles

    @property
    def first(self) -> Role:
        """The role that it is named after."""
        return min(self.roles)

    @property
    def nodes(self) -> list[int]:
        return sorted(role.node for role in self.roles if role.kind == "node")

    @property
    def owner(self) -> ProcessId:
        """The process that opens it."""
        if RESPONDER in self:
            return ProcessId("responder")
        return ProcessId("radio" if len(self.roles) > 1 else "node", self.first.node)

    @property
    def processes(self) -> set[ProcessId]:
        return {self.owner, *(ProcessId("node", node) for node in self.nodes)}

    def __str__(self) -> str:
        return f"the radio of {self.first}"


def places(radios: list[RadioId]) -> dict[Role, int]:
    """For each role, the place of its radio in the list."""
    return {role: place for place, radio in enumerate(radios) for role in radio.roles}
