"""A rule is one class and one entry in the registry. Nothing else has to hear of it."""

import numpy as np
import pytest
from scipy import stats

from tests.support.processes import serve
from tests.support.simulations import result_of, study, submit
from tests.support.trials import PAPER_PLAN, answer, arms, emax, emax_gradient, placed

# Python runs this at the start of the API and of the worker.
RULE = """
import sys

if {"api", "workers.app"} & set(sys.orig_argv):
    from service.stats.rules import RULES
    from service.stats.rules.rule import Rule
    from service.stats.design.space import Designs
    import numpy as np

    class AtEd50(Rule):
        name = "at_ed50"
        description = "puts half of the patients at the estimated ED50"

        def design(self, pilots, precision):
            middle = np.clip(pilots.fits.theta[2], 1, self.space.high - 1)
            doses = np.stack(np.broadcast_arrays(self.space.low, middle, self.space.high))
            return Designs(doses, np.array([[0.25], [0.5], [0.25]]))

    RULES[AtEd50.name] = AtEd50
"""


def test_a_rule_added_in_one_place_runs_in_the_interim_the_mixture_and_a_simulation(kernels, processes, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(RULE)
    client, plan, sigma = (
        serve(processes, PYTHONPATH=tmp_path).client(),
        PAPER_PLAN | {"n": 272, "rule": "at_ed50"},
        1e-4,
    )
    trial = {"stage1": arms([0, 10, 150], emax([0, 10, 150]), sd=sigma), "plan": plan, "sigma": sigma}

    doses, sizes = placed(answer(client, "/interim", trial)["design"])
    assert (doses, sizes) == (pytest.approx([0, 25, 150]), [68, 136, 68])
    assert "puts half of the patients at the estimated ED50" in client.post("/interim/report", json=trial).text

    # With so little noise every redrawn pilot leads to this design, so the mixture is one normal (Theorem 2).
    final = answer(client, "/final", trial | {"stage2": arms(doses, emax(doses), sizes, sigma)})
    gradient = emax_gradient(doses)
    variance = sigma**2 * np.linalg.inv(gradient.T @ np.diag([0.25, 0.5, 0.25]) @ gradient)[2, 2] / 299
    assert final["intervals"]["mixture"]["ed50"]["upper"] - 25 == pytest.approx(
        stats.norm.ppf(0.975) * variance**0.5, rel=1e-3
    )

    path = submit(client, study(plan=plan, intervals=["mixture"], mixture_draws=100, replicates=400))
    figures = result_of(client, path)["scenarios"][0]["rules"]["at_ed50"]
    assert figures["stage2_doses"]["interior_share"]["value"] == 0.5
    assert 0.85 < figures["coverage"]["mixture"]["ed50"]["value"] < 1  # a 95% interval misses in some of 400 trials
    assert "at_ed50" in client.get(f"{path}/report").text
