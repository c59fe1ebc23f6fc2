"""Check radios one at a time, on whichever host each is, and leave them silent whatever happens."""

import socket
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import asdict, replace

from csm_lab.inputs.inventory import HostedDevice, Inventory, NodeDevice, load_inventory
from csm_lab.lab.survey import SurveyPlan
from csm_lab.launcher.protocol import Diagnosis, Doctor, Radiating, RadioRequest, SelfTest, Silence
from csm_lab.launcher.remote import Remote
from csm_lab.live.text import warn
from sdr_node.diagnostics.checks import Check, Results
from sdr_node.drivers.device import Device
from sdr_node.errors import InputError, RunError, os_errors_as
from sdr_node.phy.band import Plan
from sdr_node.phy.settings import Band
from sdr_node.process.reports import logger
from sdr_node.process.stopping import stop_on_signals
from sdr_node.roles import OUTSIDERS, RESPONDER, Role

_THIN = "thin = true  # the receivers withhold ACKs, so that channels pay the scenario's means"
_TABLES = {
    "node": "[[nodes]]",
    "receiver": "[nodes.receiver]",
    "responder": "[responder]",
    "outsiders": "[outsiders]",
}


@dataclass(frozen=True)
class ChosenRadios:
    """Results are by each one's role as users type it, or by its address."""

    lab: Inventory
    devices: dict[Role | None, HostedDevice]  # None for one that no inventory lists

    @classmethod
    def at(cls, address: str, settings: dict[str, Any]) -> "ChosenRadios":
        (lone := HostedDevice(address=address, **settings)).check(transmit=False)
        return cls(Inventory(), {None: lone})

    @classmethod
    def listed(
        cls, path: Path, who: str | None, here: bool, settings: dict[str, Any]
    ) -> "ChosenRadios":
        """The one that carries `who`, or all. `settings` take the place of the inventory's."""
        chosen = cls(lab := load_inventory(path), {})
        roles = [radio.first for radio in lab.radios(len(lab.nodes))] or [Role("node", 0)]
        try:
            roles = roles if who is None else [Role.parse(who)]
        except ValueError:
            raise lab.lacks(who or "") from None
        for role in roles:
            device = replace(lab.device(role), **settings)
            gain, cap = device.tx_gain_db, device.max_tx_gain_db
            if gain is not None and cap is not None:
                device = replace(device, tx_gain_db=min(gain, cap))
            device.check(transmit=False)
            is_local = here or is_here(device.host)
            chosen.devices[role] = replace(device, host=None) if is_local else device
        return chosen

    def band(self, frequency_hz: float | None, rate_hz: float | None, channels: int) -> Band:
        band = replace(self.lab.band, frequency_hz=frequency_hz or self.lab.band.frequency_hz)
        band = replace(band, sample_rate_hz=rate_hz or band.sample_rate_hz)
        if band.frequency_hz is None:
            raise InputError("say which frequency to use, as in --frequency 915e6")
        return Plan(band, channels).band

    def examine(self, band: Band, channels: int, seconds: float, needs_beacon: bool) -> Results:
        return {
            self._name(role): self._ask(role, Doctor(each, band, channels, seconds, needs_beacon))
            for role, each in self.devices.items()
        }

    def self_test(self, band: Band, channels: int, transmit: bool) -> Results:
        results = {}
        for role, device in self.devices.items():
            check_allowed(transmit, device, band)
            request = SelfTest(device, band, channels, self._heading(role))
            results[self._name(role)] = self._ask(role, request)
        return results

    def survey(self, band: Band) -> SurveyPlan | None:
        """Of the links between these radios, as they were chosen. None if there are none."""
        lab = self.lab
        if len(self.devices) < 2 or not lab.responder:
            return None
        radios = lab.radios(len(lab.nodes))
        of = {role: self.devices[radio.first] for radio in radios for role in radio.roles}
        nodes = [
            NodeDevice(**asdict(of[Role("node", node)]), receiver=of[Role("receiver", node)])
            for node in range(len(lab.nodes))
        ]
        tables = {"nodes": nodes, "responder": of[RESPONDER], "outsiders": of[OUTSIDERS]}
        return SurveyPlan(replace(lab, band=band, radio=None, **tables), len(nodes))

    def silence(self, unless_shared: bool) -> None:
        """It tries them all before it raises."""
        failures = []
        for role, device in self.devices.items():
            if unless_shared and role and self._is_shared(role):
                warn(f"{device.address}: skipped, since other roles share it")
            elif not device.speaks_iio:
                warn(f"{device.address}: skipped, since only an IIO device can be reached this way")
            else:
                try:
                    self._ask(role, Silence(device))
                except RunError as error:
                    failures.append(f"{device.address} was not silenced: {error}")
        if failures:
            raise RunError("\n".join(failures))

    def _listed_with(self, role: Role) -> list[Role]:
        """The roles whose tables describe its radio."""
        return [each for each, own in self.lab.devices.items() if own == self.lab.device(role)]

    def _is_shared(self, role: Role) -> bool:
        return self.lab.radio == self.lab.device(role) or self._listed_with(role) != [role]

    def _heading(self, role: Role | None) -> str:
        """For the lines that a self-test advises. Every table of a radio must have the same."""
        if not role:
            return "[radio]"
        roles = self._listed_with(role)
        table = _TABLES[(role if role in roles or not roles else roles[0]).kind]
        return f"{table}  # the same for {', '.join(map(str, roles))}" if roles[1:] else table

    def _name(self, role: Role | None) -> str:
        return str(role.who) if role else self.devices[role].address

    def _ask(self, role: Role | None, request: RadioRequest) -> list[Check]:
        return _ask_radio(Remote(self.lab, self.devices[role].host), request)


def save_inventory(path: Path, self_tested: Results) -> None:
    """Of the one radio that was tested."""
    (checks,) = self_tested.values()
    with os_errors_as(RunError, f"cannot write {path}"), path.open("xb") as file:
        file.write("\n".join([_THIN, *checks[-1].values["lines"], ""]).encode())


def check_allowed(transmit: bool, device: Device, band: Band) -> None:
    if not transmit:
        raise InputError(
            f"{device.address} would radiate at {band.frequency_hz or 0:,.0f} Hz; "
            "if it is cabled, or you may use that frequency, add --transmit"
        )


def is_here(host: str | None) -> bool:
    return host in (None, "", socket.gethostname())


def _ask_radio(remote: Remote, request: RadioRequest) -> list[Check]:
    """After a signal it raises KeyboardInterrupt, but only once the radio has been closed."""
    radiating = False
    with stop_on_signals() as stop, remote.conversation(request) as conversation:

        def withdraw_on_stop() -> None:
            stop.wait()
            conversation.withdraw()

        threading.Thread(target=withdraw_on_stop, daemon=True).start()
        try:
            while isinstance(answer := conversation.next(Radiating, Diagnosis), Radiating):
                radiating = True
        except RunError:
            if radiating and request.device.speaks_iio:  # only those go on with no process
                _silence(remote, request)
            if not stop.number:
                raise
        finally:
            stop.set()
    if stop.number:
        raise KeyboardInterrupt
    assert isinstance(answer, Diagnosis)
    return answer.checks


def _silence(remote: Remote, request: RadioRequest) -> None:
    try:
        remote.ask(Silence(request.device), Diagnosis)
    except RunError as error:
        logger.warning("%s, so %s may be transmitting", error, request.device.address)
