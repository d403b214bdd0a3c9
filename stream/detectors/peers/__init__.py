"""`peers`: a meter against its own past, allowing for what similar meters did."""
