"""What the process that owns an SDR is told."""

import enum

import msgspec

from sdr_node.drivers.device import Device
from sdr_node.outsiders.kinds import PrimaryUser, Rogue
from sdr_node.phy.settings import Band
from sdr_node.roles import OUTSIDERS, RESPONDER, RadioId, Role


class FrameSettings(msgspec.Struct, frozen=True):
    """What shapes the frame, beside the band. It is the same for every radio of a run."""

    train: int
    links: int
    #: The most nodes on one radio. Each of a run's nodes sends with that share of the power.
    most_per_radio: int
    #: Unless the band fixes it. Nodes size their buffers by it, and then follow the responder's.
    turnaround_s: float
    #: Whether time stands still while a shared radio waits for its nodes.
    virtual_time: bool = False
    scenario: int = 0  # a digest of it
    #: The links of each radio that carries receivers, other than the responder's.
    elsewhere: list[list[int]] = []

    @property
    def apart(self) -> list[int]:
        """The links whose receivers are not on the responder's radio, and may fail without it."""
        return sorted(link for links in self.elsewhere for link in links)


class Rewards(enum.Enum):
    """What decides whether a data packet earns its ACK."""

    LINKS = "links"  # the air alone: every packet that arrives is acknowledged
    THINNED = "thinned"  # a draw at the receiver, by the scenario's means


class Rules(msgspec.Struct, frozen=True):
    """What receivers and outsiders make of one run's windows."""

    width: int  # how many of a train's are the run's
    seed: int
    rewards: Rewards
    means: list[list[float]] = []  # none where the links decide
    changes: list[tuple[int, list[list[float]]]] = []  # the means from each later slot on
    primary_users: list[PrimaryUser] = []
    rogues: list[Rogue] = []


class ResponderRole(msgspec.Struct, frozen=True):
    countdown_s: float  # unless a launcher cuts it short


class RadioSpec(msgspec.Struct, frozen=True, kw_only=True, tag=True):
    device: Device
    band: Band
    channels: int
    slots: int
    #: Where the countdown leads. With None it leads to 0, unless an earlier responder got further.
    first_slot: int | None = None
    timing: FrameSettings
    stays: dict[int, list[tuple[int, int]]]  # of each node that it carries
    responder: ResponderRole | None = None
    receivers: list[int] = []  # the nodes that it answers
    sends_outsiders: bool = False
    runs: list[Rules] = []  # for those two, in the order of their windows
    run_id: str | None = None  # follow this run's beacon alone
    run_dir: str = ""
    wait_s: float = 120.0  # for the first beacon
    timeout_s: float = 30.0  # for the next, once it is lost; and while most slots are missed
    capture_mb: float = 0.0
    address: str | None = None  # at which a shared radio serves its nodes
    lockstep: str | None = None  # the socket at which it keeps in lockstep with the virtual air

    @property
    def id(self) -> RadioId:
        roles = [Role("node", node) for node in self.stays]
        roles += [Role("receiver", link) for link in self.receivers]
        roles += [RESPONDER] if self.responder else []
        roles += [OUTSIDERS] if self.sends_outsiders else []
        return RadioId(tuple(roles))

    def run_id_by(self, beacon_run: int | None) -> str:
        """For its logs. A radio that was started by hand has only the beacon's word."""
        return self.run_id or f"{beacon_run:08x}"

    def run_on_air(self) -> int | None:
        """The number that packets carry. A run's random id would make its waveforms its own."""
        if self.lockstep:
            return self.timing.scenario
        return int(self.run_id, 16) if self.run_id else None
