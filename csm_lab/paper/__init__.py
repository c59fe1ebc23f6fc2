"""The experiments of Avner and Mannor's paper, run again."""

from csm_lab import plots  # noqa: F401  (which must set matplotlib up before it is imported)
