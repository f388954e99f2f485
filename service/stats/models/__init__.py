"""The built-in curves. A new one is a file here, and its name below."""

from service.stats.models.beta import BETA
from service.stats.models.emax import EMAX
from service.stats.models.exponential import EXPONENTIAL
from service.stats.models.linear import LINEAR
from service.stats.models.log_linear import LOG_LINEAR
from service.stats.models.logistic import LOGISTIC
from service.stats.models.quadratic import QUADRATIC
from service.stats.models.sigmoid_emax import SIGMOID_EMAX

FAMILIES = {
    family.name: family for family in (EMAX, SIGMOID_EMAX, LOGISTIC, EXPONENTIAL, BETA, LINEAR, LOG_LINEAR, QUADRATIC)
}
