"""midcourse: two-stage adaptive dose-finding trials. These modules are internal."""

from importlib.metadata import version

__version__ = version("midcourse")
