"""The lack of fit at every node of a grid."""

import numpy as np

from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.jit import kernel
from service.stats.compiled.lanes import WIDTH, load, most, spread, store, where
from service.stats.compiled.orthogonal import DEPENDENT
from service.stats.compiled.program import Machine, output, run, set_parameter
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.fitting.linear import lack_of_fit


def scan(curve: Curve, arms: Arms, phi: Floats) -> Floats:
    """The lack of fit [node, data set] at φ [searched parameter, node, data set]."""
    nodes = phi.shape[1]
    if arms.size == phi.shape[2] == 1:  # the lanes would idle, so give them the nodes
        return lack_of_fit(curve, arms, phi.reshape(len(phi), 1, nodes)).reshape(nodes, 1)
    if phi.shape[2] > 1 or not (curve.is_intercept_plus_shape and arms.is_weighted_least_squares):
        return lack_of_fit(curve, arms, phi)
    return _scan_by_regression(curve, arms, floats(phi[:, :, 0]))


def _scan_by_regression(curve: Curve, arms: Arms, phi: Floats) -> Floats:
    """Each fit is a simple regression on the shape, and at a dose that all data sets share, the shape is known."""
    _intercept, shape, _offset = curve.basis(arms.dose[:, :1], curve.theta(phi))
    varies = (arms.dose != arms.dose[:, :1]).any(axis=1)
    order = np.argsort(varies, kind="stable")
    shared = len(order) - int(varies.sum())
    block = scratch(3, len(order))
    table = np.empty((phi.shape[1], arms.size))
    basis = curve.basis.machine()
    _regress(
        basis, curve.searched, phi, floats(shape.T), arms.dose, arms.weight, arms.mean, order, shared, block, table
    )
    return table


@kernel
def _regress(
    basis: Machine,
    searched: Integers,
    phi: Floats,
    shapes: Floats,
    dose: Floats,
    n: Floats,
    mean: Floats,
    order: Integers,
    shared: int,
    block: Floats,
    table: Floats,
) -> None:
    """S_yy − S_fy²/S_ff, from the n-weighted centred sums of the arm means y and the shape f.

    `order` lists the arms, the `shared` ones first. Shapes are taken from the first arm's, to keep their digits.
    """
    doses = block[0]
    sizes = block[1]
    weighted_y = block[2]
    for start in range(0, table.shape[1], WIDTH):
        patients = sum_y = s_yy = spread(0.0)
        for i, arm in enumerate(order):
            store(doses[i], read(dose[arm], start))
            store(sizes[i], read(n[arm], start))
            store(weighted_y[i], read(mean[arm], start))
            patients += load(sizes[i])
            sum_y += load(sizes[i]) * load(weighted_y[i])
        per_patient = 1.0 / patients
        for i in range(len(order)):
            centred = load(weighted_y[i]) - sum_y * per_patient
            store(weighted_y[i], load(sizes[i]) * centred)
            s_yy += load(weighted_y[i]) * centred
        for node in range(len(table)):
            origin = spread(shapes[node, order[0]])
            sum_f = sum_ff = s_fy = spread(0.0)
            for i in range(1, shared):
                known = shapes[node, order[i]] - shapes[node, order[0]]
                sum_f += load(sizes[i]) * known
                sum_ff += load(sizes[i]) * (known * known)
                s_fy += load(weighted_y[i]) * known
            if shared < len(order):
                for k in range(len(phi)):
                    set_parameter(basis, searched[k], spread(phi[k, node]))
            for i in range(shared, len(order)):
                run(basis, load(doses[i]))
                if i == 0:
                    origin = output(basis, 1)
                shape = output(basis, 1) - origin
                sum_f += load(sizes[i]) * shape
                sum_ff += load(sizes[i]) * shape * shape
                s_fy += load(weighted_y[i]) * shape
            s_ff = sum_ff - sum_f * sum_f * per_patient
            independent = s_ff > (sum_ff + patients * origin * origin) * DEPENDENT + 1e-280
            explained = where(independent, s_fy * s_fy / s_ff, 0.0)
            write(table[node], start, most(s_yy - explained, 0.0))
