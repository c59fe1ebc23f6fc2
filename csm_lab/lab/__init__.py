"""A run on an inventory: where its processes are, the checks before it, and collecting its logs."""
