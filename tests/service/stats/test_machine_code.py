"""What the compiler really made."""

import re

import numba
import numpy as np

from service.stats.compiled.jit import KERNELS
from service.stats.compiled.lanes import load, store
from tests.support.curves import SIX_DOSES, mean
from tests.support.trials import answer, arms, scenario, simulate_here


def test_arithmetic_on_lanes_becomes_packed_instructions():
    @numba.njit
    def divide(rows):
        store(rows[0], load(rows[1]) / load(rows[2]))

    rows = np.arange(96.0).reshape(3, 32)
    divide(rows)
    assert rows[0].tolist() == (rows[1] / rows[2]).tolist()
    (code,) = divide.inspect_asm().values()
    assert re.search(r"divpd|fdiv\S*\s+v\d+|fdiv\.2d", code)  # x86, then ARM in its two spellings
    assert "divsd" not in code


def test_no_request_has_to_wait_for_the_compiler(client):
    """Every kernel was compiled at start-up, for the one signature that it is ever called with."""
    assert [len(kernel.signatures) for kernel in KERNELS] == [1] * len(KERNELS)
    for name in ("emax", "sigmoid_emax", "quadratic"):
        stage = arms(SIX_DOSES, mean(name, SIX_DOSES))
        for doses in ({"dose_range": [0, 150]}, {"doses": list(range(151))}):
            body = {"model": {"name": name}, "stage1": stage, "stage2": stage, "plan": doses, "draws": 100}
            answer(client, "/final", body | {"targets": [{"kind": "td", "effect": 0.2}]})
    rules, intervals = ["posterior", "bias_corrected", "oracle"], ["wald", "mixture", "profile"]
    simulate_here(scenarios=[scenario(25, 50, 0.2)], rules=rules, intervals=intervals, replicates=40)
    assert {kernel.__name__: len(kernel.signatures) for kernel in KERNELS if len(kernel.signatures) != 1} == {}
