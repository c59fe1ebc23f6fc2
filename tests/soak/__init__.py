"""Random faults, played on whole runs."""
