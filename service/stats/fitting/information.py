"""The information matrix of a design, its inverse, and the first-order bias of the estimate."""

from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats, diagonal_scale, floats, widen
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.jit import kernel
from service.stats.compiled.lanes import WIDTH, load, spread, sqrt, store, where
from service.stats.compiled.orthogonal import Factors, back_substitute, dot, make_factors, orthogonalise, whiten
from service.stats.compiled.program import Machine, output, run, set_parameter
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.covariance import INDEPENDENT


@dataclass(frozen=True)
class Information:
    """M = Σ wᵢ∇ηᵢ∇ηᵢᵀ, with p(1 − p) in wᵢ for a logit curve. Matrices are [parameter, parameter, data set]."""

    matrix: Floats
    inverse: Floats  # NaN where M is singular
    root: Floats  # triangular, with root·rootᵀ the inverse

    @property
    def log_determinant(self) -> Floats:
        value: Floats = -2 * np.log(np.einsum("iib->ib", self.root)).sum(axis=0)
        return np.where(np.isnan(value), -np.inf, value)

    def variance(self, gradient: Floats) -> Floats:
        """cᵀM⁻¹c [quantity, data set] for gradients [quantity, parameter, data set]; infinite if singular."""
        size = max(gradient.shape[-1], self.root.shape[-1])
        along = np.einsum("qib,ikb->qkb", widen(gradient, size), widen(self.root, size))
        variance: Floats = np.einsum("qkb,qkb->qb", along, along)
        return np.where(np.isnan(self.root[0, 0]), np.inf, variance)


def information(
    curve: Curve, dose: Floats, weight: Floats, theta: Floats, whitening: Floats = INDEPENDENT
) -> Information:
    """With patients for weights, this is the information of the whole trial, times σ²."""
    p = curve.size
    size = max(dose.shape[1], weight.shape[1], theta.shape[1])
    matrix, inverse, root = np.empty((3, p, p, size))
    factors = make_factors(pivots=p, columns=p + 1, arms=len(dose))
    score = curve.score().machine()
    solution = scratch(p, p)
    _information(
        score, factors, solution, floats(dose), floats(weight), whitening, floats(theta), matrix, inverse, root
    )
    return Information(matrix=matrix, inverse=inverse, root=root)


def observed_information(curve: Curve, arms: Arms, theta: Floats) -> Information:
    return information(curve.seen_through(arms.likelihood.link), arms.dose, arms.weight, theta, arms.whitening)


def cox_snell_bias(curve: Curve, arms: Arms, theta: Floats, variance: Floats) -> Floats:
    """−(σ²/2)·I⁻¹·Σ wᵢ∇ηᵢ·tr(I⁻¹Hᵢ) (Cox and Snell 1968), as [parameter, data set].

    Under a link the trace becomes μ′·tr(I⁻¹Hᵢ) + μ″·∇ηᵢᵀI⁻¹∇ηᵢ (Cordeiro and McCullagh 1991).
    """
    inverse = observed_information(curve, arms, theta).inverse
    gradient = curve.gradient(arms.dose, theta)
    hessian = curve.hessian(arms.dose, theta).reshape(curve.size, curve.size, len(arms.dose), -1)
    traces = np.einsum("jkb,jkab->ab", inverse, hessian)
    link = arms.likelihood.link
    predictor = curve.mean(arms.dose, theta)[0]
    leverages = np.einsum("jab,jkb,kab->ab", gradient, inverse, gradient)
    traces = link.slope(predictor) * traces + link.curvature(predictor) * leverages
    score_bias = np.einsum("jab,ab->jb", gradient, arms.on_means(arms.whitened(traces)))
    bias: Floats = 0.0 - variance / 2 * np.einsum("ijb,jb->ib", inverse, score_bias)
    return bias


def invert(matrix: Floats) -> Floats:
    """The inverse of an information matrix, whatever the units of its parameters; NaN if it has none."""
    scale = diagonal_scale(matrix)
    unit = matrix / scale
    if not np.isfinite(unit).all() or np.linalg.cond(unit) > 1e14:
        return np.full_like(matrix, np.nan)
    inverse: Floats = np.linalg.inv(unit) / scale
    return (inverse + inverse.T) / 2


@kernel
def _information(
    gradient: Machine,
    factors: Factors,
    solution: Floats,
    dose: Floats,
    weight: Floats,
    whitening: Floats,
    theta: Floats,
    matrix: Floats,
    inverse: Floats,
    root: Floats,
) -> None:
    """With √w·∇η = Q·U, M = Uᵀ·D·U for D = diag(|qⱼ|²). So root = U⁻¹·D^(−1/2), and M⁻¹ = root·rootᵀ."""
    columns, upper, inverse_norm = factors
    p = len(theta)
    for start in range(0, matrix.shape[2], WIDTH):
        for j in range(p):
            set_parameter(gradient, j, read(theta[j], start))
        for arm in range(len(dose)):
            run(gradient, read(dose[arm], start))
            root_weight = sqrt(read(weight[arm], start))
            for j in range(p):
                store(columns[j, arm], root_weight * output(gradient, j))
        whiten(whitening, start, columns[:p])
        for j in range(p):
            for k in range(p):
                write(matrix[j, k], start, dot(columns[j], columns[k]))
        orthogonalise(columns, upper, inverse_norm)
        regular = spread(1.0)
        for j in range(p):
            regular = where(load(inverse_norm[j]) > 0.0, regular, np.nan)
        for k in range(p):
            for j in range(p):
                store(upper[j, p], sqrt(load(inverse_norm[k])) if j == k else spread(0.0))
            back_substitute(upper, p, solution[k])
        for j in range(p):
            for k in range(p):
                write(root[j, k], start, regular * load(solution[k, j]))
                total = spread(0.0)
                for direction in range(max(j, k), p):
                    total += load(solution[direction, j]) * load(solution[direction, k])
                write(inverse[j, k], start, regular * total)
