"""A node's process: a policy, a radio and a log."""
