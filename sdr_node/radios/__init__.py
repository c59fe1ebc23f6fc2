"""The slot-level radio interface, and what stands behind it: the emulator, or an SDR."""
