"""The GNU Radio drivers: one flowgraph, and a module of blocks for each kind of device."""
