"""The built-in curves. A new one is a file here and a line below."""

from service.stats.models.emax import EMAX

FAMILIES = {family.name: family for family in (EMAX,)}
