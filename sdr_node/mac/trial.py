"""Before slot 0, find how weakly each link's data must go out, and check that it is still sensed.

The trial takes the last trains of the countdown, which the receivers answer as any others. Each
link is on each channel in turn. It ends with a few turns at each one's weakest level.
"""

import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from sdr_node.errors import HopelessRunError, RefusedRunError
from sdr_node.logs.levels import FoundLevels, read_latest_levels, write_levels
from sdr_node.mac.ack_reader import Acks
from sdr_node.mac.node_port import Transmission
from sdr_node.mac.power import Power, Strengths, full_db
from sdr_node.mac.sending import Train
from sdr_node.mac.sensing import SensedTrain
from sdr_node.mac.spec import RadioSpec, Rules
from sdr_node.mac.windows import take_turn
from sdr_node.phy.attenuation import LOWEST_DB, HalfLevelSearch, Levels, PassCurve
from sdr_node.phy.detector import Powers, decibels
from sdr_node.phy.frame import BITMAP_SLOTS
from sdr_node.phy.sensor import Sensor
from sdr_node.slots import Status

_LEAST_PACKETS = 24  # on a path and channel, of the 256 or more that are sent
_MOST_SHORTFALL = 0.03  # of a mean, at full power
_SILENT_SHARE = 0.25  # of the SNR that can be sensed; noise alone stays under it


class LevelTrial:
    """For each frame: `plan` and `learn` if it `covers` the slot, and later `conclude`."""

    def __init__(self, spec: RadioSpec, power: Power, sensor: Sensor) -> None:
        self._spec, self._power, self._sensor, self._nodes = spec, power, sensor, sorted(spec.stays)
        # Links that end on the same radio have the same path.
        ends = {link: 1 + n for n, links in enumerate(spec.timing.elsewhere) for link in links}
        used = sorted({ends.get(node, 0) for node in self._nodes})
        self._paths = {node: used.index(ends.get(node, 0)) for node in self._nodes}
        self._full_db = min(map(full_db, spec.runs))
        self._search = HalfLevelSearch(
            power.curve, len(used), spec.channels, self._full_db, self._nodes[0]
        )
        self._margins_db = [_margins_db(each, power.curve) for each in spec.runs]
        self._weakest_db: Levels | None = None  # links x channels, once the levels are found
        self._readings_db: defaultdict[tuple[int, int], list[float]] = defaultdict(list)

    def covers(self, slot: int) -> bool:
        return -self._spec.timing.trial.slots <= slot < 0

    def plan(self, slot: int) -> tuple[list[Transmission], Strengths]:
        sent = self._turns(slot, self._nodes)
        nodes, _, _, channels = np.array(sent, np.int64).reshape(-1, 4).T
        if self._is_check(slot):
            return sent, Strengths.of(self._find_levels()[nodes, channels])
        paths = np.array([self._paths[each.node] for each in sent], np.int64)
        return sent, Strengths.of(self._search.draw(paths, channels))

    def learn(self, train: Train, strengths: Strengths, sensed: SensedTrain, acks: Acks) -> None:
        if acks.status is not Status.OK:
            return
        if self._is_check(train.slot):
            for node, index, _, channel in self._turns(train.slot, self._spec.must_hear):
                if sensed.statuses[index] is Status.OK:
                    self._readings_db[node, channel].append(sensed.levels_db[index][channel])
            return
        for (node, index, _, channel), level_db in zip(train.sent, strengths[0], strict=True):
            part, bit = divmod(index, BITMAP_SLOTS)
            lost = sensed.statuses[index] or acks.unheard.get((node, part), 0) >> bit & 1
            if not lost and (bits := acks.bitmaps.get((node, part))) is not None:
                self._search.learn(self._paths[node], channel, level_db, bool(bits >> bit & 1))

    def conclude(self) -> None:
        """Raises if the means cannot be played."""
        self._find_levels()
        if not self._readings_db:
            return
        # The median, since a radio that has missed a train was silent in it.
        heard_db = {place: float(np.median(each)) for place, each in self._readings_db.items()}
        self._readings_db.clear()
        check_sensed(self._spec.device.address, heard_db, self._sensor.least_sure_snr())

    def _is_check(self, slot: int) -> bool:
        return slot >= -self._spec.timing.trial.check_slots

    def _turns(self, slot: int, senders: list[int]) -> list[Transmission]:
        timing, channels = self._spec.timing, self._spec.channels
        return [
            each
            for index in range(timing.train)
            for each in take_turn(slot + index, index, senders, timing.links, channels)
        ]

    def _find_levels(self) -> Levels:
        """Only the first call does. Returns the weakest that each link and channel will have."""
        if self._weakest_db is None:
            self._power.half_db[self._nodes] = self._found().half_db
            weakest_db = np.full(self._power.half_db.shape, self._full_db)
            for rules, (least_db, most_db) in zip(self._spec.runs, self._margins_db, strict=True):
                half_db, own = self._power.half_db[: rules.nodes], weakest_db[: rules.nodes]
                self._check_range(half_db, half_db + least_db, most_db, full_db(rules))
                np.fmin(own, half_db + least_db, out=own)
            self._weakest_db = weakest_db
        return self._weakest_db

    def _found(self) -> FoundLevels:
        run_dir, paths = Path(self._spec.run_dir), list(self._paths.values())
        packets = self._search.packets[paths]
        if packets.min() >= _LEAST_PACKETS:
            half_db = self._search.half_db()[paths].round(3)
            found = FoundLevels(
                nodes=self._nodes, half_db=half_db.tolist(), packets=packets.tolist()
            )
            write_levels(run_dir, found)
            return found
        if stored := read_latest_levels(run_dir, self._nodes):
            return stored
        raise HopelessRunError(
            f"attenuate: node {self._nodes[packets.min(axis=1).argmin()]} missed most of the trial "
            "that finds its levels",
            "start every radio before the responder, and check the links with 'csm-mab doctor'",
        )

    def _check_range(
        self, half_db: Levels, weakest_db: Levels, most_db: Levels, limit_db: float
    ) -> None:
        """The other radios' links are NaN, and pass."""
        wanted, reached = map(self._power.curve.chance, (most_db, limit_db - half_db))
        for node, channel in np.argwhere(wanted - reached > _MOST_SHORTFALL)[:1]:
            lack_db = half_db[node, channel] + most_db[node, channel] - limit_db
            raise RefusedRunError(
                f"attenuate: at full power node {node} passes {reached[node, channel]:.0%} of its "
                f"packets on channel {channel}, and its mean is {wanted[node, channel]:.2f}",
                f"make that link at least {math.ceil(lack_db)} dB stronger, with less attenuation "
                "or more tx_gain_db",
            )
        for node, channel in np.argwhere(weakest_db < LOWEST_DB)[:1]:
            raise RefusedRunError(
                f"attenuate: the link of node {node} is too strong for its data to be sent weakly "
                f"enough on channel {channel}",
                f"add at least {math.ceil(LOWEST_DB - np.nanmin(weakest_db))} dB of attenuation, "
                "or lower tx_gain_db",
            )


def check_sensed(radio: str, heard_db: dict[tuple[int, int], float], needed: Powers) -> None:
    """`heard_db` is over the floor, by node and channel. `needed` is an SNR for each channel."""
    shares = {place: (10 ** (db / 10) - 1) / needed[place[1]] for place, db in heard_db.items()}
    node, channel = min(shares, key=lambda place: shares[place])
    if (share := shares[node, channel]) >= 1:
        return
    remedy = (
        f"put at least {math.ceil(-decibels(max(share, _SILENT_SHARE)))} dB more attenuation in "
        "front of that node's receiver, or as much less between the senders, or use thin = true"
    )
    if share < _SILENT_SHARE:  # a node that has refused the run, or died, reads the same
        raise RefusedRunError(
            f"attenuate: {radio} hears next to nothing of node {node} on channel {channel}, so "
            "either that node has stopped, or its weakest data cannot be sensed",
            f"if it has not stopped, {remedy}",
        )
    raise RefusedRunError(
        f"attenuate: {radio} cannot sense the weakest data of node {node} on channel {channel}, "
        "since it hears that node less well than the node's receiver does",
        remedy,
    )


def _margins_db(rules: Rules, curve: PassCurve) -> tuple[Levels, Levels]:
    """Links x channels: the least margin that the run ever has, and the most that must pass."""
    means = np.array([rules.means, *(later for _, later in rules.changes)])
    margins_db = curve.margin_db(means)
    return margins_db.min(axis=0), np.where(means > 0, margins_db, -np.inf).max(axis=0)
