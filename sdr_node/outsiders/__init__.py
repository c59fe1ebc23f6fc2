"""Senders that are no nodes. The emulator plays them, and on a bench one of its radios."""
