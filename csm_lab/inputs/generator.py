"""`random:SEED`: scenarios that nobody chose. docs/scoring.md gives what is drawn.

A seed means the same scenario in every release, so nothing here may ever draw differently. Every
number comes from `Random.random`, the one stream that Python keeps the same.
"""

import math
from random import Random
from typing import Any, NamedTuple

from sdr_node.errors import InputError

RANDOM = "random:"

_MOST_CHANNELS, _LEAST_LOAD, _MOST_LOAD = 64, 0.1, 3
_LEAST_SLOTS, _MOST_SLOTS = 2000, 200_000
# Large networks get shorter runs, so that any policy is scored in minutes.
_MOST_NODE_SLOTS, _MOST_NODE_CHANNEL_SLOTS = 1_000_000, 12_000_000
_SHAPES = ["uniform", "alike", "poor", "one good channel"]
_CHANCE_OF_EACH_HARDSHIP = 0.3
_WIDTHS = {1: "1 channel", 6: "2 to 6 channels", 20: "7 to 20 channels", 64: "21 to 64 channels"}

Keys = dict[str, Any]
Table = list[list[float]]


class Generated(NamedTuple):
    keys: Keys  # as a scenario's file has them
    #: What sort of scenario it is. Scores are broken down by these.
    kinds: list[str]


def parse_seed(source: str) -> int:
    digits = source.removeprefix(RANDOM)
    if not (digits.isascii() and digits.isdigit() and len(digits) < 20 and int(digits) < 2**63):
        raise InputError(f"{source[:40]}: write it like random:7, with a seed from 0 to 2^63 - 1")
    return int(digits)


def generate(
    seed: int, channels: int | None = None, nodes: int | None = None, slots: int | None = None
) -> Generated:
    """A size that is given takes the place of the drawn one, and the rest is drawn to fit it."""
    outline = _outline(seed)
    size = channels or outline.channels, nodes or outline.nodes, slots or outline.slots
    draft = _Draft(seed, *size, outline.shape)
    for name in outline.hardships:
        _HARDSHIPS[name](draft, _Dice(seed, name))
    kinds = kinds_of(draft.keys, draft.shape)
    return Generated(draft.keys | {"notes": notes_of(seed, kinds)}, kinds)


def shape_of(seed: int) -> str:
    return _outline(seed).shape


def kinds_of(keys: Keys, shape: str) -> list[str]:
    channels, nodes, faults = keys["channels"], keys["nodes"], keys.get("faults")
    hardships = {
        "changes": keys.get("changes"),
        "arrivals": keys.get("presence"),
        "outside users": keys.get("primary_users") or keys.get("rogues"),
        "sensing errors": isinstance(faults, dict) and any(faults.values()),
        "network": keys.get("network"),
    }
    return [
        next((kind for most, kind in _WIDTHS.items() if channels <= most), "over 64 channels"),
        "light load" if 2 * nodes <= channels else "full load" if nodes <= channels else "overload",
        "short run" if keys["slots"] < 10_000 else "long run",
        f"{shape} means",
        *([name for name, there in hardships.items() if there] or ["no hardship"]),
    ]


def notes_of(seed: int, kinds: list[str]) -> str:
    return f"{RANDOM}{seed}: {', '.join(kinds)}"


class _Outline(NamedTuple):
    channels: int
    nodes: int
    slots: int
    shape: str
    hardships: list[str]


def _outline(seed: int) -> _Outline:
    dice = _Dice(seed, "size")
    channels = int(dice.scale(2, _MOST_CHANNELS + 1))
    load = dice.between(_LEAST_LOAD, 1) if dice.chance(0.65) else dice.scale(1, _MOST_LOAD * 1.1)
    nodes = min(max(2, round(load * channels)), _MOST_LOAD * channels)
    most = min(_MOST_SLOTS, min(_MOST_NODE_SLOTS, _MOST_NODE_CHANNEL_SLOTS // channels) // nodes)
    slots = 100 * round(dice.scale(_LEAST_SLOTS, max(most, _LEAST_SLOTS)) / 100)
    shape = _SHAPES[dice.below(len(_SHAPES))]
    hardships = [name for name in _HARDSHIPS if dice.chance(_CHANCE_OF_EACH_HARDSHIP)]
    return _Outline(channels, nodes, slots, shape, hardships)


class _Dice:
    """A stream of its own for each part of a scenario."""

    def __init__(self, seed: int, part: str) -> None:
        self.draw = Random(f"{RANDOM}{seed}/{part}").random

    def chance(self, chance: float) -> bool:
        return self.draw() < chance

    def below(self, count: int) -> int:
        return int(count * self.draw())

    def between(self, low: float, high: float) -> float:
        return round(low + (high - low) * self.draw(), 4)

    def scale(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return round(float(low * (high / low) ** self.draw()), 4)

    def wait(self, mean: float) -> int:
        return int(-mean * math.log(1 - self.draw()))


class _Draft:
    def __init__(self, seed: int, channels: int, nodes: int, slots: int, shape: str) -> None:
        self.shape, self._channels, self._nodes, self._slots = shape, channels, nodes, slots
        dice = _Dice(seed, "means")
        self._best_of_poor = dice.scale(0.05, 0.3)
        self.keys: Keys = {"channels": channels, "nodes": nodes, "slots": slots, "seed": seed}
        self.keys |= {"policy": "csm-field-v2", "means": self._means(dice)}

    def add_changes(self, dice: _Dice) -> None:
        count = 1 + dice.below(min(8, self._slots // 1000))
        period, drifts = self._slots // (count + 1), dice.chance(0.3)
        self.keys["changes"] = [
            {
                "slot": round(period * (number + dice.between(0.75, 1.25))),
                "means": self._means(dice),
                "over": period // 3 * drifts,
            }
            for number in range(count)
            if period
        ]

    def add_arrivals(self, dice: _Dice) -> None:
        """Node 0 stays throughout. Each other is there for about two thirds of the time."""
        stay = dice.scale(max(500, self._slots / 20), self._slots)
        presence = self.keys["presence"] = []
        for node in range(1, self._nodes):
            join = dice.below(int(min(stay, self._slots / 2))) * dice.chance(0.5)
            while join < self._slots - 100:
                leave = min(self._slots, join + 100 + dice.wait(stay))
                presence.append({"node": node, "join": join, "leave": leave})
                join = leave + 50 + dice.wait(stay / 2)

    def add_outside_users(self, dice: _Dice) -> None:
        share, busy_slots = dice.between(0.2, 1), dice.scale(3, 1000)
        first, users = dice.below(self._channels), []
        for channel in range(self._channels):
            if dice.chance(share) or channel == first:
                duty = dice.between(0.05, 0.6)
                spells = {
                    "busy_slots": busy_slots,
                    "idle_slots": round(busy_slots / duty - busy_slots, 1),
                }
                users.append({"channel": channel} | spells)
        self.keys["primary_users"] = users
        if dice.chance(0.25):
            place = {"channel": dice.below(self._channels), "join": dice.below(self._slots // 2)}
            self.keys["rogues"] = [place | {"control": True}]

    def add_sensing_errors(self, dice: _Dice) -> None:
        kinds = [["miss"], ["false_alarm"], ["miss", "false_alarm"]][dice.below(3)]
        self.keys["faults"] = {kind: dice.scale(0.01, 0.3) for kind in kinds}

    def add_network(self, dice: _Dice) -> None:
        """Links in a unit square. A sender is heard within one range, and harms within another."""
        senders = [(dice.draw(), dice.draw()) for _ in range(self._nodes)]
        receivers = [(x + dice.between(-0.1, 0.1), y + dice.between(-0.1, 0.1)) for x, y in senders]
        self.keys["network"] = {
            key: [[int(math.dist(place, other) < reach) for other in senders] for place in places]
            for key, places in (("hears", senders), ("harms", receivers))
            for reach in [dice.between(0.25, 1)]
        }

    def _means(self, dice: _Dice) -> Table:
        channels = range(self._channels)
        common, own_weight = [0.0 for _ in channels], 1.0
        if self.shape == "alike":
            common, own_weight = [0.8 * dice.draw() for _ in channels], 0.2
        elif self.shape == "poor":
            own_weight = self._best_of_poor
        elif self.shape == "one good channel":
            good = dice.below(self._channels)
            common, own_weight = [0.7 if channel == good else 0.1 for channel in channels], 0.3
        rows = range(self._nodes)
        return [[round(each + own_weight * dice.draw(), 4) for each in common] for _ in rows]


_HARDSHIPS = {
    "changes": _Draft.add_changes,
    "arrivals": _Draft.add_arrivals,
    "outside users": _Draft.add_outside_users,
    "sensing errors": _Draft.add_sensing_errors,
    "network": _Draft.add_network,
}
