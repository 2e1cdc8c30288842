"""A rack, with each kind of Jetconf handler."""

# The simulated hardware: each outlet's limit in watts.
outlets: dict[int, int] = {}
