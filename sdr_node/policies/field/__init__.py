"""csm-field: a policy for short runs, changing channels and hidden nodes, which works in trains."""

from sdr_node.policies.field.policy import CsmField
from sdr_node.policies.field.v2 import CsmFieldV2

__all__ = ["CsmField", "CsmFieldV2"]
