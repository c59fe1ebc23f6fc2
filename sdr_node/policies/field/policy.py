"""csm-field, the first version. Its decisions are fixed, so that its logs replay."""

from random import Random
from statistics import mode

from sdr_node.policies.field.beliefs import LEAST_SAMPLES, Beliefs
from sdr_node.policies.field.node import HOPELESS_PACKETS, LONGEST_DROUGHT, ODD, VERY_ODD, FieldNode
from sdr_node.policies.field.opening import Opening
from sdr_node.policies.field.rivals import LOOKS, Doubt, Rival
from sdr_node.policies.field.step import Step
from sdr_node.policies.field.trading import Terms
from sdr_node.policies.options import check_option
from sdr_node.slots import NO_CHANNEL

_QUIET = 0.2  # the share of a step in which a channel read busy
_TRIAL_MARGIN, _MOVE_MARGIN = 0.045, 0.005
_PARTS = 8


class CsmField(FieldNode):
    def __init__(
        self,
        channels: int,
        rng: Random,
        decision_slots: int = 16,
        opening: int = 2000,
        survey_at: int = 6000,
        survey: bool = True,
        trades: bool = True,
        trials: bool = True,
        tracking: bool = True,
        patience: int = 2000,
    ) -> None:
        super().__init__(
            channels,
            rng,
            Beliefs(channels, rng),
            Terms(),
            decision_slots=decision_slots,
            opening=opening,
            survey_at=survey_at,
            survey=survey,
            trades=trades,
            patience=patience,
        )
        for name, flag in ("trials", trials), ("tracking", tracking):
            check_option(name, flag, bool, 0, 1)
        self._trials, self._tracking = trials, tracking
        self._opening = Opening(channels, rng)
        self._unpaid = self._drought = 0  # packets since the last ACK; and since that or a doubt

    def _choose(self, slot: int) -> Step:
        if slot >= self._opening_until:
            return self._hold(slot)
        hops = self._opening.hops(self._slots)
        self.channel, self._held_since = mode(hops), slot
        return Step(self._slots, self.channel, hops=hops)

    def _learn(self, step: Step) -> None:
        self._crowding = step.crowding
        if self._slot < self._opening_until:
            self._learn_in_opening(step)
        elif self.channel in step.results:
            self._learn_as_holder(step)

    def _find_channel(self) -> bool:
        draw = self.beliefs.posterior.draw
        if free := self._free():
            if self.rng.random() < 0.7:  # others may be after it too
                self._take(max(free, key=draw))
        elif self._slot > self._waits_until:
            self._force()
        self._doubt = None if self.channel == NO_CHANNEL else Doubt(self.rng, forces=not free)
        return self.channel != NO_CHANNEL

    def _explore(self) -> list[int]:
        free = self._free()
        return self._trial_hops(free) if free and not self._move(free) and self._trials else []

    def _move(self, free: list[int]) -> bool:
        beliefs = self.beliefs
        known = [
            k for k in free if self._crowding[k] < _QUIET and beliefs.samples(k) >= LEAST_SAMPLES
        ]
        best = max(known, key=beliefs.mean, default=self.channel)
        better = beliefs.mean(best) > beliefs.mean(self.channel) + _MOVE_MARGIN
        if moves := better and self.rng.random() < 0.5:
            self._take(best)
        return moves

    def _trial_hops(self, free: list[int]) -> list[int]:
        """Thompson sampling for each eighth. Half at most go elsewhere, so its own reads taken."""
        draw, trials = self.beliefs.posterior.draw, []
        for _ in range(_PARTS):
            mean, channel = max((draw(k), k) for k in free)
            if mean > draw(self.channel) + _TRIAL_MARGIN:
                trials.append(channel)
        if not trials:
            return []
        parts = trials[: _PARTS // 2] + [self.channel] * _PARTS
        first = int(_PARTS * self.rng.random())
        return [parts[(first + _PARTS * n // self._slots) % _PARTS] for n in range(self._slots)]

    def _learn_in_opening(self, step: Step) -> None:
        self._opening.learn(step)
        for channel, (samples, acks) in step.results.items():
            # With hardly a slot spent elsewhere, only an ACK shows that it had the channel alone.
            if not step.crowding[channel] and (acks or samples < self._slots - LOOKS):
                self.beliefs.add(channel, samples, acks)

    def _learn_as_holder(self, step: Step) -> None:
        own, beliefs = self.channel, self.beliefs
        for channel, result in step.results.items():
            if channel != own and not step.crowding[channel]:
                self._track(channel, *result)
        samples, acks = step.results[own]
        shortfall = beliefs.shortfall(own, samples, acks)
        self._unpaid = 0 if acks else self._unpaid + samples
        if self._doubt:
            # A channel that never pays hides a neighbour, even if the node has come to expect it.
            odd = shortfall > ODD or self._unpaid > HOPELESS_PACKETS
            rival = self._doubt.judge(samples, acks, step.crowding[own], odd)
            if rival is Rival.NONE:
                self._doubt = None
                if not step.crowding[own]:
                    self._track(own, samples, acks)
            elif rival is not Rival.MAYBE:
                self._meet_rival(self._doubt, hidden=rival is Rival.HIDDEN)
            return
        self._drought = 0 if acks else self._drought + samples
        if self._must_not_drop_out():
            doubts = shortfall > VERY_ODD
        else:
            untried = not acks and beliefs.samples(own) < LEAST_SAMPLES
            dry = self._drought * beliefs.mean(own) > 4 or self._drought > LONGEST_DROUGHT
            doubts = shortfall > ODD or untried or dry
        if doubts:
            self._doubt, self._round, self._drought = Doubt(self.rng), None, 0
            return
        if shortfall <= ODD:
            self._track(own, samples, acks)
        if step.whole:
            self._follow_round(step)

    def _take(self, channel: int, by_trade: bool = False) -> None:
        super()._take(channel, by_trade)
        self._unpaid = 0

    def _track(self, channel: int, samples: float, acks: float) -> None:
        (super()._track if self._tracking else self.beliefs.add)(channel, samples, acks)
