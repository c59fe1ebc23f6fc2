"""Everything that runs on a lab host. The names here are what a policy's author needs."""

from sdr_node import compiled

compiled.ignore_stale_binaries()  # before any compiled module is imported

from sdr_node.learning.agent import AgentPolicy  # noqa: E402
from sdr_node.policies.base import Policy  # noqa: E402
from sdr_node.slots import Action, Observation  # noqa: E402

__all__ = ["Action", "AgentPolicy", "Observation", "Policy"]
