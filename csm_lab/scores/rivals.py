"""Whom a policy is scored against, and with what options."""

from collections.abc import Mapping
from typing import Any

from csm_lab.inputs.toml_text import split_key
from sdr_node.errors import InputError
from sdr_node.policy_loader import BUILT_IN

#: Each built-in policy's best single setting. One that is not here plays on its defaults,
#: which for the selfish ones are best: docs/choosing.md has what else was tried.
BEST_OPTIONS: dict[str, dict[str, Any]] = {
    "ducb4": {"bid_step": 0.02, "play_factor": 3},
    "ducb4-long": {"bid_step": 0.02, "play_factor": 3},
}
#: It is told the best assignment, so it shows what can be had and is nobody's rival.
CEILING = "oracle"
_MEASURES_ONLY = "sounding"


def choose_policies(scored: str | None, against: str | None) -> list[str]:
    """All that play, with `scored` first. `against` has names with commas between."""
    others = [name for name in BUILT_IN if name != _MEASURES_ONLY]
    if against is not None:
        others = [name.strip() for name in against.split(",") if name.strip()]
    if scored == CEILING:
        raise InputError(f"{CEILING} is the ceiling, and is not scored; name another policy")
    policies = list(dict.fromkeys([scored, *others] if scored else others))
    if len(set(policies) - {CEILING}) < 2:
        raise InputError(f"--against {against}: that leaves no rival; name one such as selfish-ucb")
    return policies


def with_best_options(settings: Mapping[str, Any], policies: list[str]) -> dict[str, Any]:
    """The values of `--set`, and the best of each option that those do not give."""
    if "policy" in settings:
        raise InputError("--set policy: name the policy after 'score', and its rivals in --against")
    given = set(map(split_key, settings))
    best = {
        f"policy_options.{name}.{option}": value
        for name in policies
        for option, value in BEST_OPTIONS.get(name, {}).items()
        if ("policy_options", option) not in given
    }
    return best | dict(settings)
