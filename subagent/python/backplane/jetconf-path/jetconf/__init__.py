"""Jetconf's interface for back ends, on Backplane's SDK."""
