"""The endpoint that a request's responses are analysed by."""

from service.errors import InvalidInputError
from service.schemas.analyses import ModelRequest
from service.stats.endpoints import ENDPOINTS
from service.stats.endpoints.endpoint import Endpoint, SimulatedEndpoint
from service.stats.endpoints.estimates import ByArm
from service.stats.endpoints.normal import Normal


def named_endpoint(name: str | None) -> SimulatedEndpoint:
    """With σ unknown, if it has one."""
    return ENDPOINTS[name or "normal"]()


def read_endpoint(request: ModelRequest, sigma: float | None = None, *, has_covariates: bool = False) -> Endpoint:
    """For patients or arms, real or simulated. `sigma` is a known σ."""
    if not named_endpoint(request.endpoint).can_be_adjusted:
        if has_covariates or request.fits_stage_effect:
            raise InvalidInputError(
                "/endpoint" if has_covariates else "/stage_effect",
                "Binary responses are not adjusted here, for covariates or the stage. Fit a logistic regression with "
                "dose as a factor, and send its log odds and their covariance as `estimates`.",
            )
    elif request.variance == "by_arm":
        if sigma is not None:
            raise InvalidInputError("/sigma", "One known `sigma` contradicts a `variance` by arm. Remove one of them.")
        return ByArm()
    return read_plain_endpoint(request, sigma)


def read_plain_endpoint(request: ModelRequest, sigma: float | None = None) -> SimulatedEndpoint:
    """With no adjustment, as where there are no data."""
    endpoint = named_endpoint(request.endpoint)
    if request.variance == "by_arm":
        raise InvalidInputError(
            "/variance",
            "Each arm's own variance is estimated from its data, and here there are none. Remove `variance`."
            if endpoint.has_sigma
            else "A binary arm's variance follows from its rate. Remove `variance`.",
        )
    if sigma is None:
        return endpoint
    if not endpoint.has_sigma:
        raise InvalidInputError("/sigma", "A binary endpoint has no σ. Remove `sigma`.")
    return Normal(sigma)
