"""The ZeroMQ wire protocol, and its keys."""
