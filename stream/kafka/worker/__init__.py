"""The worker process: Faust agents that run the steps and commit their state."""
