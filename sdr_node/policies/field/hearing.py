"""What the sensed bits are worth: how often they are wrong, and what they say of the next step."""

from sdr_node.policies.field.rivals import LOOKS
from sdr_node.policies.field.step import WORD_SLOTS, Step

#: A history has a bit for each of the last three steps, set if the channel was mostly busy then.
_IDLE, _VACATED, _HELD, _UNKNOWN = 0b000, 0b100, 0b111, 8
_FIRST_GUESS = [0.0, 0.7, 0.2, 0.9, 0.1, 0.8, 0.3, 1.0]
_GUESS_STEPS, _MEMORY_STEPS = 4, 200
_LEAST_SPAN, _FADING = 0.3, 0.98


class Hearing:
    """False alarms, misses and short outside bursts are all learned from what follows a history."""

    def __init__(self, channels: int) -> None:
        #: For each channel: from 0 to 1, how far it is to be expected to be taken in the next step.
        self.forecast = [0.0] * channels
        #: The channels whose occupant has just been seen to have left.
        self.vacated: list[int] = []
        self._histories = [_UNKNOWN] * channels
        self._following = [_Average(guess) for guess in _FIRST_GUESS]
        self._floor, self._top = _Average(0.0), _Average(1.0)  # of an idle channel, and a held one
        self._idle_crowding = self._idle_steps = 0.0

    @property
    def false_alarms(self) -> float:
        return self._floor.mean

    @property
    def noise(self) -> float:
        """How busy idle channels have read of late. It fades to 0 while none is idle."""
        return self._idle_crowding / (self._idle_steps + _GUESS_STEPS)

    def level(self, crowding: float) -> float:
        """A step's crowding, less the false alarms and with the misses made up."""
        floor = self._floor.mean
        return min(1.0, max(0.0, (crowding - floor) / max(self._top.mean - floor, _LEAST_SPAN)))

    def is_held(self, channel: int) -> bool:
        return self._histories[channel] & 0b011 == 0b011

    def forget_places(self) -> None:
        """After a trade, in which anyone may have moved."""
        self._histories = [_UNKNOWN] * len(self._histories)

    def forget_habits(self) -> None:
        """When the opening ends, and nodes that hopped begin to stay."""
        self._following = [_Average(guess) for guess in _FIRST_GUESS]
        self._floor, self._top = _Average(self._floor.mean), _Average(1.0)

    def hear(self, step: Step) -> None:
        middle, histories = (self._floor.mean + self._top.mean) / 2, self._histories
        looks = {channel: step.looks(channel) for channel in step.results}
        sums, counts = [0.0] * 2 * _UNKNOWN, [0] * 2 * _UNKNOWN  # by a history and the next bit
        for channel, crowding in enumerate(step.crowding):
            history = histories[channel]
            if channel in looks and looks[channel] < LOOKS:
                histories[channel] = _UNKNOWN
            elif history == _UNKNOWN:
                histories[channel] = _HELD * (crowding > middle)
            else:
                history += history + (crowding > middle)
                histories[channel] = history & _HELD
                if channel not in looks or 2 * looks[channel] >= WORD_SLOTS:
                    sums[history] += crowding
                    counts[history] += 1
        memory = _MEMORY_STEPS * len(histories) / len(self._following)
        for longer, count in enumerate(counts):
            if count:
                self._following[longer >> 1].add(sums[longer], count, memory)
        self._floor.add(sums[0], counts[0], _MEMORY_STEPS)
        self._top.add(sums[-1], counts[-1], _MEMORY_STEPS)
        self._idle_crowding = _FADING * self._idle_crowding + sums[0]
        self._idle_steps = _FADING * self._idle_steps + counts[0]
        self._foresee()

    def _foresee(self) -> None:
        histories, following = self._histories, self._following
        table = [0.0] * _HELD + [1.0, 0.0]
        if unsteady := set(histories) - {_IDLE, _HELD, _UNKNOWN}:
            low = min(following[_IDLE].mean, 2 * _LEAST_SPAN)
            span = max(following[_HELD].mean - low, _LEAST_SPAN)
            for history in unsteady:
                table[history] = min(1.0, max(0.0, (following[history].mean - low) / span))
        self.forecast = [table[history] for history in histories]
        channels = enumerate(histories) if _VACATED in unsteady else ()
        self.vacated = [k for k, history in channels if history == _VACATED]


class _Average:
    def __init__(self, guess: float) -> None:
        self.mean, self._weight = guess, float(_GUESS_STEPS)

    def add(self, total: float, count: int, memory: float) -> None:
        self._weight = min(self._weight, memory) + count
        self.mean += (total - count * self.mean) / self._weight
