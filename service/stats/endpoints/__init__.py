"""What is measured on patients: how it is summarised, weighed and drawn. Each kind is an `Endpoint` in its own file."""

from service.stats.endpoints.binary import Binary
from service.stats.endpoints.endpoint import SimulatedEndpoint
from service.stats.endpoints.normal import Normal

# By the name that a request gives as its `endpoint`.
ENDPOINTS: dict[str, type[SimulatedEndpoint]] = {"normal": Normal, "binary": Binary}
