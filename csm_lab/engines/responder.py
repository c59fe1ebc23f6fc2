"""Build the responder's settings for a run."""

from channel_emulator.truth import TRUTH_FILE, TruthLog
from csm_lab.engines.job import Job
from sdr_node.drivers.device import Device
from sdr_node.phy.settings import Band
from sdr_node.radios.responder import ResponderSpec


def responder_spec(
    job: Job, device: Device, band: Band, countdown_s: float, thin: bool
) -> ResponderSpec:
    """A responder that thins ACKs makes the means true, so this also records them as such."""
    world, run_id = job.scenario.world, job.manifest.run_id
    if thin and not (job.run_dir / TRUTH_FILE).exists():
        with TruthLog(job.run_dir, run_id, world):
            pass
    return ResponderSpec(
        run_id=run_id,
        run_dir=str(job.run_dir),
        channels=world.channels,
        slots=world.slots,
        device=device,
        band=band,
        countdown_s=countdown_s,
        seed=world.seed,
        means=world.means if thin else None,
    )
