"""The built-in curves. A new one is a file here, and its name below."""

from service.stats.curves.builtin.beta import BETA
from service.stats.curves.builtin.emax import EMAX
from service.stats.curves.builtin.exponential import EXPONENTIAL
from service.stats.curves.builtin.linear import LINEAR
from service.stats.curves.builtin.log_linear import LOG_LINEAR
from service.stats.curves.builtin.logistic import LOGISTIC
from service.stats.curves.builtin.quadratic import QUADRATIC
from service.stats.curves.builtin.sigmoid_emax import SIGMOID_EMAX

FAMILIES = {
    family.name: family for family in (EMAX, SIGMOID_EMAX, LOGISTIC, EXPONENTIAL, BETA, LINEAR, LOG_LINEAR, QUADRATIC)
}
