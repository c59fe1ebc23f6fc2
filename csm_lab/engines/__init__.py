"""The engines that run a scenario. Each writes the same kind of run folder."""
