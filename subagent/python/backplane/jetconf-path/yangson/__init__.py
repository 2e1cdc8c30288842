"""The parts of yangson's interface that Jetconf back ends use."""
