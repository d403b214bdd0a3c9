"""Where a cohort lies: its stored records, its place on disk between days, and its move to another shape."""
