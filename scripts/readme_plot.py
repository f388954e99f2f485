"""Draw the README's plot."""

import json

from scripts.tables import DOCS
from service.reports.documents import study_picture
from tests.support.trials import scenario, simulate_here

scenarios = [scenario(25, guess, sigma) for sigma in (0.1, 0.25) for guess in (8, 12, 17, 25, 35, 50, 75, 100)]
result = simulate_here(scenarios=scenarios, rules=["local", "posterior"], replicates=100_000)
(DOCS / "efficiency.png").write_bytes(study_picture(None, None, "png", json.dumps(result).encode()))
