"""Score a policy against others on generated scenarios. It is a sweep, with other tables."""
