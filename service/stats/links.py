"""The link between a curve's value η and the mean response μ, with the variance that goes with it."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats
from service.stats.compiled import bulk
from service.stats.compiled.expression import ONE, Expression, Op, apply, expit, log

# Added to p(1 − p), so that a design for a curve that runs far off the scale still has an information matrix.
_LEAST_VARIANCE = 1e-12


class Link(ABC):
    is_identity: ClassVar[bool]  # then μ is linear in η, and its variance does not depend on it
    response_range: ClassVar[tuple[float, float]]
    response_name: ClassVar[str]  # of μ, for an axis or a column
    predictor_name: ClassVar[str]  # of η
    means_name: ClassVar[str]  # of the arms' observed μ
    vague_sd: ClassVar[float]  # of a prior on η that says next to nothing
    fitting_cost: ClassVar[float]  # of its likelihood, over that of a sum of squares

    @abstractmethod
    def predictor(self, response: Floats) -> Floats:
        """η = g(μ), element by element."""

    @abstractmethod
    def response(self, predictor: Floats) -> Floats:
        """μ = g⁻¹(η), element by element."""

    def in_bulk(self, predictor: Floats) -> Floats:
        """`response`, for a large array that is not needed again."""
        return self.response(predictor)

    @abstractmethod
    def predictor_expression(self, response: Expression) -> Expression:
        """The expression for η = g(μ), given that for μ."""

    @abstractmethod
    def response_expression(self, predictor: Expression) -> Expression:
        """The expression for μ = g⁻¹(η), given that for η."""

    @abstractmethod
    def slope(self, predictor: Floats) -> Floats:
        """dμ/dη at each η. The link is canonical, so this is also one patient's information on η, times σ²."""

    @abstractmethod
    def curvature(self, predictor: Floats) -> Floats:
        """d²μ/dη² at each η."""

    @abstractmethod
    def root_information(self, predictor: Expression) -> Expression:
        """The expression for the square root of `slope`, given that for η."""


class _Identity(Link):
    is_identity = True
    response_range = (-math.inf, math.inf)
    response_name = predictor_name = "Mean response"
    means_name = "Arm means"
    vague_sd = math.inf
    fitting_cost = 1

    def predictor(self, response: Floats) -> Floats:
        return response

    def response(self, predictor: Floats) -> Floats:
        return predictor

    def predictor_expression(self, response: Expression) -> Expression:
        return response

    def response_expression(self, predictor: Expression) -> Expression:
        return predictor

    def slope(self, predictor: Floats) -> Floats:
        return np.ones_like(predictor)

    def curvature(self, predictor: Floats) -> Floats:
        return np.zeros_like(predictor)

    def root_information(self, predictor: Expression) -> Expression:
        return ONE


class _Logit(Link):
    is_identity = False
    response_range = (0.0, 1.0)
    response_name = "Chance of a response"
    predictor_name = "Log odds"
    means_name = "Response rates"
    vague_sd = 4.0
    fitting_cost = 10

    def predictor(self, response: Floats) -> Floats:
        return floats(special.logit(response))

    def response(self, predictor: Floats) -> Floats:
        return floats(special.expit(predictor))

    def in_bulk(self, predictor: Floats) -> Floats:
        return bulk.logistic(predictor)

    def predictor_expression(self, response: Expression) -> Expression:
        return log(response / (1 - response))

    def response_expression(self, predictor: Expression) -> Expression:
        return expit(predictor)

    def slope(self, predictor: Floats) -> Floats:
        p = self.response(predictor)
        return p * (1 - p)

    def curvature(self, predictor: Floats) -> Floats:
        return self.slope(predictor) * (1 - 2 * self.response(predictor))

    def root_information(self, predictor: Expression) -> Expression:
        p = expit(predictor)
        return apply(Op.SQRT, p * (1 - p) + _LEAST_VARIANCE)


IDENTITY: Link = _Identity()
LOGIT: Link = _Logit()
