"""How far a fitted curve's effects lie from the true ones."""

import numpy as np

from service.stats.arrays import Floats, floats
from service.stats.compiled.blocks import read, write
from service.stats.compiled.jit import kernel
from service.stats.compiled.lanes import WIDTH, spread
from service.stats.compiled.program import Machine, output, run, set_parameter
from service.stats.curves.candidates import AveragedCurve
from service.stats.curves.curve import Curve


def curve_error(curve: Curve | AveragedCurve, theta: Floats, doses: Floats, true_effects: Floats) -> Floats:
    """[1, data set]: the mean over the doses of the squared error of the effect. The truth is [dose, data set]."""
    errors = np.empty((1, theta.shape[1]))
    _curve_error(curve.mean.machine(), floats(theta), doses, floats(true_effects), errors[0])
    return errors


@kernel
def _curve_error(mean: Machine, theta: Floats, doses: Floats, true_effects: Floats, errors: Floats) -> None:
    for start in range(0, errors.size, WIDTH):
        for j in range(len(theta)):
            set_parameter(mean, j, read(theta[j], start))
        run(mean, spread(0.0))
        placebo = output(mean, 0)
        total = spread(0.0)
        for i in range(len(doses)):
            run(mean, spread(doses[i]))
            error = output(mean, 0) - placebo - read(true_effects[i], start)
            total += error * error
        write(errors, start, total * (1.0 / len(doses)))
