"""A made-up fleet with planted faults, for the demo, the tests and the benchmarks."""
