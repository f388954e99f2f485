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
    # Then each fit is a simple regression on the shape, and at a dose that all data sets share, the shape is known.
    phi, varies = floats(phi[:, :, 0]), (arms.dose != arms.dose[:, :1]).any(axis=1)
    shapes = floats(curve.basis(arms.dose[:, :1], curve.theta(phi))[1].T)
    order, table = np.argsort(varies, kind="stable"), np.empty((nodes, arms.size))
    data = arms.dose, arms.weight, arms.mean, order, len(order) - int(varies.sum())
    _regress(curve.basis.machine(), curve.searched, phi, shapes, *data, scratch(3, len(order)), table)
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
    doses, sizes, pulls = block[0], block[1], block[2]
    for start in range(0, table.shape[1], WIDTH):
        patients = level = total = spread(0.0)
        for i, arm in enumerate(order):
            store(doses[i], read(dose[arm], start))
            store(sizes[i], read(n[arm], start))
            store(pulls[i], read(mean[arm], start))
            patients, level = patients + load(sizes[i]), level + load(sizes[i]) * load(pulls[i])
        share = 1.0 / patients
        for i in range(len(order)):
            centred = load(pulls[i]) - level * share
            store(pulls[i], load(sizes[i]) * centred)
            total += load(pulls[i]) * centred
        for node in range(len(table)):
            origin = spread(shapes[node, order[0]])
            linear = square = cross = spread(0.0)
            for i in range(1, shared):
                known = shapes[node, order[i]] - shapes[node, order[0]]
                linear, square = linear + load(sizes[i]) * known, square + load(sizes[i]) * (known * known)
                cross += load(pulls[i]) * known
            for k in range(len(phi) if shared < len(order) else 0):
                set_parameter(basis, searched[k], spread(phi[k, node]))
            for i in range(shared, len(order)):
                run(basis, load(doses[i]))
                origin = origin if i else output(basis, 1)
                shape = output(basis, 1) - origin
                linear, square = linear + load(sizes[i]) * shape, square + load(sizes[i]) * shape * shape
                cross += load(pulls[i]) * shape
            scatter = square - linear * linear * share
            independent = scatter > (square + patients * origin * origin) * DEPENDENT + 1e-280
            write(table[node], start, most(total - where(independent, cross * cross / scatter, 0.0), 0.0))
