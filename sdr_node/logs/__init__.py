"""The stored formats, and their typed events."""
