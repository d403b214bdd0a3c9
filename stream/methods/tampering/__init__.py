"""The project's own model of tampering, which the `peers` detector uses."""
