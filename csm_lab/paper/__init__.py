"""The experiments of Avner and Mannor's paper, run again."""
