"""Days that arrive after their time: sorting them, setting them aside, and judging a cohort again."""
