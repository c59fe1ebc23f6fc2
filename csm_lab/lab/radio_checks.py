"""Check one radio on whichever host it is, and leave it silent however the check ends."""

import threading

from csm_lab.launcher.protocol import Diagnosis, Radiating, RadioRequest, Silence
from csm_lab.launcher.remote import Remote
from sdr_node.diagnostics.checks import Check
from sdr_node.errors import RunError
from sdr_node.process.reports import logger
from sdr_node.process.stopping import stop_on_signals


def ask_radio(remote: Remote, request: RadioRequest) -> list[Check]:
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
