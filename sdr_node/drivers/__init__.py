"""Sample streams to and from SDRs. A driver knows nothing of slots, channels or packets."""
