"""csm-field: a policy for short runs, changing channels and hidden nodes, which works in trains."""

from sdr_node.policies.field.policy import CsmField

__all__ = ["CsmField"]
