"""Figures. They are drawn without pyplot, so they need no screen and share no state."""
