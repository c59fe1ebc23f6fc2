"""D-CSM-MAB: CSM-MAB with a slot Sa after S1, in which a newcomer claims a free channel.

It adds these moves to the states of CSM-MAB:

    (start)     -> NEWBIE      her first slot is not slot 0
    NEWBIE      -> VETERAN     she has claimed a channel in Sa
    (any)       -> NEWBIE      she missed an S1 or a handshake, so the channel may be another's now
    NEWBIE      -> PROBATION   she has claimed a channel after such a loss
    PROBATION   -> VETERAN     she heard nobody else on it;  -> NEWBIE if she did

The paper allows one newcomer in a super-frame. A lost beacon makes every node one at once, so a
node that comes back asks for her old channel first, and checks that she has it alone. With
`check_claims` every newcomer makes that check, so two who arrive together do not share a channel.
"""

from random import Random

from sdr_node.policies.csm_mab import CsmMab, State
from sdr_node.policies.options import check_option
from sdr_node.policies.procedure import Steps
from sdr_node.slots import NO_CHANNEL, Action

# Two nodes on probation miss each other with a chance of 2 ** -_PROBATION_SLOTS.
_PROBATION_SLOTS = 20


class DynamicCsmMab(CsmMab):
    joins_late = True
    roll_call = "s-"

    def __init__(self, channels: int, rng: Random, check_claims: bool = False) -> None:
        super().__init__(channels, rng)
        check_option("check_claims", check_claims, bool, 0, 1)
        self._check_claims = check_claims
        self._lost = NO_CHANNEL  # the channel she last had to give up

    def live(self) -> Steps[None]:
        if self.state is State.STARTING and self.born > 0:
            self.state = State.NEWBIE
        while self.state in (State.NEWBIE, State.PROBATION):
            yield from self.newbie_joins() if self.state is State.NEWBIE else self.prove_alone()
        yield from super().live()

    def recover(self, missed: range) -> None:
        missed_s1 = self.next_frame(max(missed.start, self.startup_slots)) < missed.stop
        if self.state is State.STARTING:
            if missed_s1:
                self._give_up(self.cfl.channel)
        elif missed_s1 or self.state is not State.VETERAN:
            self._give_up(self.channel)

    def newbie_joins(self) -> Steps[None]:
        yield from self.listen_until(self.next_frame(max(self.slot, self.startup_slots)))
        seen = yield Action("-")
        available = [k for k in range(self.channels) if not seen.busy(k)]
        if not available:
            return
        self.channel = self._lost if self._lost in available else self.rng.choice(available)
        fresh = self._lost == NO_CHANNEL and not self._check_claims
        yield Action("s", self.channel, held=self.channel if fresh else NO_CHANNEL)
        self.state = State.VETERAN if fresh else State.PROBATION

    def prove_alone(self) -> Steps[None]:
        """Signal and listen at random in super-frames with no initiator; yield to any other sender.

        Whoever hears the other first falls silent, so one of two rivals keeps the channel. Until
        then she does not regard it as her own.
        """
        owed = _PROBATION_SLOTS if self.pair_slots else 0
        while owed > 0:
            if wait := self.next_frame(self.slot) - self.slot:
                yield Action("-", slots=wait)
            seen = yield Action(self.roll_call + "-", self.channel, held=NO_CHANNEL)
            if self.choose_initiator(seen.sensed()) != NO_CHANNEL:
                continue
            pattern = "".join(self.rng.choices("s-", k=min(owed, self.pair_slots)))
            seen = yield Action(pattern, self.channel, held=NO_CHANNEL, until=self.channel)
            if pattern[seen.slots - 1] == "-" and seen.busy(self.channel):
                self._give_up(self.channel)
                return
            owed -= len(pattern)
        self.state = State.VETERAN

    def _give_up(self, channel: int) -> None:
        if channel != NO_CHANNEL:
            self._lost = channel
        self.channel = NO_CHANNEL
        self.state = State.NEWBIE
