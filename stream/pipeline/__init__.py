"""The stages: deterministic state machines with no I/O, no wall clock and no Faust."""
