"""Start, watch, restart and stop the processes of a run, on this machine or over ssh."""
