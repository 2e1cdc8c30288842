"""PY-SIL's interface, on Backplane's SDK."""

from .module import *  # noqa: F401, F403
