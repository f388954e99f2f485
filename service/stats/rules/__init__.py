"""The rules that allocate stage 2. A new one is a file here, and its class in `RULES`."""

from service.stats.rules.bias_corrected import BiasCorrected
from service.stats.rules.decision import ForDecision
from service.stats.rules.fixed import Fixed
from service.stats.rules.local import Local
from service.stats.rules.oracle import Oracle
from service.stats.rules.posterior import Posterior
from service.stats.rules.rule import Rule
from service.stats.rules.select import Select

RULES: dict[str, type[Rule]] = {
    rule.name: rule for rule in (Fixed, Local, BiasCorrected, Posterior, ForDecision, Select, Oracle)
}

DEFAULT: type[Rule] = Local
DEFAULT_WITH_DECISION: type[Rule] = ForDecision
BENCHMARK: type[Rule] = Fixed  # what a simulation compares every rule with
ALTERNATIVE: type[Rule] = Posterior  # offered beside another rule when the pilot is doubtful
