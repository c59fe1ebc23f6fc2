"""Check every host and radio before a run, without transmitting."""

from pathlib import Path

from msgspec.structs import replace

from csm_lab.lab.layout import Layout
from csm_lab.launcher.protocol import Diagnosis, Doctor, Examine, HostReport
from csm_lab.launcher.remote import Remote, on_each
from csm_lab.live.text import holding_back
from sdr_node.diagnostics.checks import Check, Results, describe_checks, failed, judge, passed
from sdr_node.drivers.ad936x import LEFT_MUTE
from sdr_node.errors import ExplainedError, RunError
from sdr_node.process.provenance import exact_version
from sdr_node.process.reports import logger
from sdr_node.roles import RadioId

_LEAST_FREE_MB = 20
NOT_READY = "the lab is not ready, and nothing was started"


def check_ready(layout: Layout, channels: int) -> float:
    """Say what is amiss, and raise RunError if that rules a run out. Returns the longest pause."""
    with holding_back(LEFT_MUTE) as notices:  # the run will turn the transmitters on again
        results, pause_s = check_hosts(layout, channels)
    logger.debug(describe_checks(results))
    amiss = {key: [c for c in checks if c.verdict != "ok"] for key, checks in results.items()}
    if not passed(results):
        for record in notices:
            logger.handle(record)
        raise RunError(f"{NOT_READY}\n{describe_checks(amiss)}")
    if any(amiss.values()):
        logger.warning(describe_checks(amiss))
    return pause_s


def examine_hosts(layout: Layout) -> tuple[Results, float]:
    """The checks of each host, but not of its radios; and the hosts' longest pause."""

    def report_on(remote: Remote) -> HostReport | Check:
        try:
            return remote.ask(Examine(remote.folder), HostReport)
        except ExplainedError as error:
            return failed("agent", error)

    answers = on_each(layout.remotes(Path()), report_on)[0]
    reports = {remote: each for remote, each in answers.items() if isinstance(each, HostReport)}
    results = {remote.title: [each] for remote, each in answers.items() if isinstance(each, Check)}
    results |= {remote.title: _judge_host(report) for remote, report in reports.items()}
    return results, max((report.pause_s for report in reports.values()), default=0.0)


def check_hosts(layout: Layout, channels: int) -> tuple[Results, float]:
    """The same, and then the checks of each radio."""
    lab, (results, pause_s) = layout.inventory, examine_hosts(layout)

    def remote_of(radio: RadioId) -> Remote:
        return Remote(lab, lab.device(radio.first).host)

    def examine(radio: RadioId) -> list[Check]:
        request = Doctor(lab.device(radio.first), lab.band, channels)
        try:
            checks = remote_of(radio).ask(request, Diagnosis).checks
        except ExplainedError as error:
            return [failed("device", error)]
        # Nothing is on the air yet, so there should be no beacon.
        return [_softened(c) for c in checks if (c.name, c.verdict) != ("beacon", "warn")]

    radios = lab.radios(layout.nodes) if passed(results) else []
    for radio, checks in on_each(radios, examine)[0].items():
        results[f"{radio} on {remote_of(radio).title}"] = checks
    return results, pause_s


def _judge_host(report: HostReport) -> list[Check]:
    ours, free_mb = exact_version(), report.free_bytes / 1e6
    remedy = f"here it is {ours}; apply deploy/site.yml again"
    roomy = free_mb >= _LEAST_FREE_MB
    return [
        judge("version", "ok" if report.version == ours else "fail", report.version, remedy),
        judge("disk", "ok" if roomy else "warn", f"{free_mb:,.0f} MB free", "make room"),
    ]


def _softened(check: Check) -> Check:
    """A second's rate is at the mercy of a busy host, and a slow one only costs logged slots."""
    slow = (check.name, check.verdict) == ("sustained rate", "fail")
    return replace(check, verdict="warn") if slow else check
