"""csm-field's state machine. docs/csm-field.md gives its rules, and what each part buys.

opening   Thompson sampling over all channels, until slot 2,000
holding   data on the node's own channel, and trials of those that are free by ear
survey    once, all hop through the channels in step, so none collide
rounds    from then on, trades by gaps in the data (trading.py)
doubt     its ACKs stop, so it listens for a rival; whoever loses less gives way (rivals.py)
    pushing   where trades have gone wrong, it makes itself the rival of a better channel's holder
waiting   no channel is free; in the end it takes one by force
"""

from random import Random
from statistics import mode

from sdr_node.policies.base import Policy
from sdr_node.policies.field.beliefs import LEAST_SAMPLES, Beliefs
from sdr_node.policies.field.opening import Opening
from sdr_node.policies.field.rivals import LOOKS, BackOff, Doubt, Rival
from sdr_node.policies.field.step import WORD_SLOTS, Step
from sdr_node.policies.field.trading import CALL, VACATE, Round, Terms, Trader
from sdr_node.policies.options import check_option, checked_decision_slots
from sdr_node.slots import NO_CHANNEL, Action, Observation

TAKEN, _QUIET = 0.4, 0.2  # shares of a step in which a channel read busy
_TRIAL_MARGIN, _MOVE_MARGIN = 0.045, 0.005
_FEWEST_SURVEY_SAMPLES, _MOST_SURVEY_SAMPLES = 25, 64
_PARTS, DRIFT_STEPS = 8, 16
ODD, VERY_ODD = 5, 10  # log-likelihood ratios
LONGEST_DROUGHT, HOPELESS_PACKETS = 64, 400
_NEW_STEPS = 4
_GAIN_TO_PUSH, _SLOTS_PER_PUSH, _PUSH_REST_SLOTS = 0.15, 500, 4000
_SHUN_SLOTS = 500
_NOTABLE_CHANGE = 0.1
SCATTER = 0.15


class CsmField(Policy):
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
        super().__init__(channels, rng)
        self.decision_slots = checked_decision_slots(decision_slots)
        for name, slots in ("opening", opening), ("survey_at", survey_at), ("patience", patience):
            check_option(name, slots, int, 0, 10**9)
        flags = {"survey": survey, "trades": trades, "trials": trials, "tracking": tracking}
        for name, flag in flags.items():
            check_option(name, flag, bool, 0, 1)
        self._trades, self._trials, self._tracking = trades, trials, tracking
        self._patience = patience
        self._slots = WORD_SLOTS + -WORD_SLOTS % decision_slots  # of a step
        self.frame_slots = self._slots * (channels + 2)
        self._opening_until = self._in_steps(opening)
        samples = min(max(5 * channels // 2, _FEWEST_SURVEY_SAMPLES), _MOST_SURVEY_SAMPLES)
        first = self._in_steps(max(survey_at, opening))
        self._survey = range(first, first + self._in_steps(samples * (channels - 1) * survey))
        self._trades_from = self._survey.stop

        self.beliefs, self._opening = Beliefs(channels, rng), Opening(channels, rng)
        self._trader = Trader(self.beliefs, channels, self.frame_slots, rng, Terms())
        self.channel = self._lost = NO_CHANNEL  # the node's own, and the last that it yielded
        self._crowding = [1.0] * channels  # in the last step; a newcomer listens first
        self._shunned, self._spared = (
            BackOff(channels, _SHUN_SLOTS),
            BackOff(channels, _PUSH_REST_SLOTS),
        )
        self._step: Step | None = None
        self._round: Round | None = None
        self._doubt: Doubt | None = None
        self._slot = self._born = self._held_since = self._waits_until = -1
        self._calls = self._came_by_trade = False
        self._unpaid = self._drought = 0  # packets since the last ACK; and since that or a doubt

    def act(self, slot: int) -> Action:
        self._slot, self._calls = slot, False
        if self._born < 0:
            self._born, self._waits_until = slot, max(slot, self._opening_until) + self._patience
        if slot % self._slots:  # a late start, or missed slots, with trains shorter than a step
            self._step = self._round = None
            return Step(
                -slot % self._slots, NO_CHANNEL if slot in self._survey else self.channel
            ).action
        self._step = self._choose(slot)
        return self._step.action

    def observe(self, observation: Observation) -> None:
        if not (step := self._step):
            return
        step.take(observation, self.channels, self.decision_slots > 1)
        if not step.whole:
            self._round = None
        if self._slot in self._survey:
            for channel, result in step.results.items():
                self.beliefs.add(channel, *result)
        elif 2 * observation.slots >= self._slots:  # less says too little of who is where
            self._learn(step)

    def _learn(self, step: Step) -> None:
        self._crowding = step.crowding
        if self._slot < self._opening_until:
            self._learn_in_opening(step)
        elif self.channel in step.results:
            self._learn_as_holder(step)

    def _choose(self, slot: int) -> Step:
        slots = self._slots
        if slot < self._opening_until:
            hops = self._opening.hops(slots)
            self.channel, self._held_since = mode(hops), slot
            return Step(slots, self.channel, hops=hops)
        if slot in self._survey:
            return self._survey_step(slot - self._survey.start)
        if self.channel == NO_CHANNEL and not self._find_channel():
            return Step(slots, NO_CHANNEL)
        if slot // slots % DRIFT_STEPS == 0:
            self.beliefs.drift(self.channel, DRIFT_STEPS * slots / (slot - self._born + slots))
        if self._doubt:
            return Step(slots, self.channel, self._doubt.gaps(slots))
        if self._round:
            return Step(slots, self.channel, self._round.gaps())
        if self._is_call_step():
            wanted = [k for k in self._usable() if not self._is_free(k)]
            self._calls = self._trader.calls(slot, self.channel, wanted)
            return Step(slots, self.channel, CALL * self._calls)
        hops = [] if self._push() else self._explore()
        return Step(slots, self.channel, hops=hops)

    def _explore(self) -> list[int]:
        """Move to a better channel, or return the hops that try some."""
        free = self._free()
        return self._trial_hops(free) if free and not self._move(free) and self._trials else []

    def _survey_step(self, done: int) -> Step:
        self._round = None
        self._trader.start_afresh()
        if self.channel == NO_CHANNEL:
            return Step(self._slots, NO_CHANNEL)
        shifts = (1 + (done + n) % (self.channels - 1) for n in range(self._slots))
        hops = [(self.channel + shift) % self.channels for shift in shifts]
        return Step(self._slots, self.channel, hops=hops)

    def _find_channel(self) -> bool:
        draw = self.beliefs.posterior.draw
        if free := self._free():
            if self.rng.random() < 0.7:  # others may be after it too
                self._take(max(free, key=draw))
        elif self._slot > self._waits_until:
            self._force(SCATTER)
        self._doubt = None if self.channel == NO_CHANNEL else Doubt(self.rng, forces=not free)
        return self.channel != NO_CHANNEL

    def _force(self, scatter: float) -> None:
        """With no scatter, nodes that like one channel best would only ever evict each other."""
        draw = self.beliefs.posterior.draw
        worth = [draw(k) + scatter * self.rng.random() for k in range(self.channels)]
        worth[self._lost] -= scatter * (self._lost != NO_CHANNEL)
        self._take(worth.index(max(worth)))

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

    def _gain_to_push(self) -> float | None:
        """None in a steady world, where one push could set off another for ever."""
        stuck = self.beliefs.is_changing and not self._trader.takes_part(self._slot)
        return _GAIN_TO_PUSH if stuck else None

    def _push(self) -> bool:
        slot, mean = self._slot, self.beliefs.mean
        if (gain := self._gain_to_push()) is None:
            return False
        if self.rng.random() * _SLOTS_PER_PUSH > self._slots:
            return False
        fair_game = [k for k in self._usable() if self._spared.until[k] <= slot]
        best = max(fair_game, key=mean, default=self.channel)
        if not self._is_free(best) and mean(best) > mean(self.channel) + gain:
            self._take(best)
            self._doubt = Doubt(self.rng, pushes=True)
        return self._doubt is not None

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

    def _must_not_drop_out(self) -> bool:
        """Of a round that is under way or may be called, which would spoil it for the others."""
        return bool(self._round) or (self._slot + self._slots) % self.frame_slots <= self._slots

    def _meet_rival(self, doubt: Doubt, hidden: bool) -> None:
        slot, own, mean = self._slot, self.channel, self.beliefs.mean
        if hidden or (self._came_by_trade and slot - self._held_since < _NEW_STEPS * self._slots):
            self._trader.sit_out(slot)
        if self._gives_way(doubt, mean(own) - max(map(mean, self._free()), default=0.0), hidden):
            if hidden:
                self._shunned.begin(own, slot)
            if doubt.pushes:
                self._spared.begin(own, slot)
            self._doubt, self._crowding[own] = None, 1.0
            self.channel, self._lost = NO_CHANNEL, own
            self._waits_until = slot + round(self._patience * (0.5 + self.rng.random()))

    def _gives_way(self, doubt: Doubt, stake: float, hidden: bool) -> bool:
        return doubt.gives_way(stake)

    def _follow_round(self, step: Step) -> None:
        slot, own, trader = self._slot, self.channel, self._trader
        if not (under_way := self._round):
            if self._is_call_step() and (trader.hears_a_call(step.traces, own) or self._calls):
                self._round = trader.join(slot, own, self._usable(), self._is_free)
        elif under_way.target is None:
            under_way.hear(step.traces)
            if under_way.target is not None:
                trader.pace(under_way.gain, slot - self._born)
            if under_way.target == own:
                self._round = None
        elif (step.traces[under_way.target] & VACATE).bit_count() < 2:
            self._take(under_way.target, by_trade=True)
            self._crowding = [1.0] * self.channels  # others have moved too
        else:  # its target's holder stays, and someone may be coming for its own channel
            self._round, self._doubt = None, Doubt(self.rng)
            trader.sit_out(slot)

    def _take(self, channel: int, by_trade: bool = False) -> None:
        self.channel, self._held_since, self._came_by_trade = channel, self._slot, by_trade
        self._round, self._unpaid = None, 0
        if not by_trade:
            self._trader.note_news()

    def _track(self, channel: int, samples: float, acks: float) -> None:
        if not self._tracking:
            self.beliefs.add(channel, samples, acks)
        elif self.beliefs.track(channel, samples, acks) > _NOTABLE_CHANGE:
            self._trader.note_news(changed_at=self._slot)

    def _is_call_step(self) -> bool:
        slot = self._slot
        due = slot % self.frame_slots == 0 and slot >= self._trades_from
        return due and self._trades and self._trader.takes_part(slot)

    def _usable(self) -> list[int]:
        shunned = enumerate(self._shunned.until)
        return [k for k, until in shunned if until <= self._slot and k != self.channel]

    def _is_free(self, channel: int) -> bool:
        return self._crowding[channel] < TAKEN

    def _free(self) -> list[int]:
        slot, own, shunned = self._slot, self.channel, self._shunned.until
        quiet = (k for k, crowding in enumerate(self._crowding) if crowding < TAKEN)
        return [k for k in quiet if k != own and shunned[k] <= slot]

    def _in_steps(self, slots: int) -> int:
        return slots + -slots % self._slots
