"""Everything that stands in for the air. It has no public names: use `csm_lab`."""

import sdr_node  # noqa: F401 (it keeps this package's stale binaries from being imported too)
