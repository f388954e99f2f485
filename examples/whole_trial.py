"""One trial over HTTP, from the pilot's design to the final intervals, and a simulation of it.

Start `midcourse serve`, then: uv run python examples/whole_trial.py [address]
If the service has keys, set MIDCOURSE_API_KEY.
"""

import os
import random
import sys
import time
from typing import Any

import httpx

service = httpx.Client(base_url=sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000", timeout=60)
if key := os.environ.get("MIDCOURSE_API_KEY"):
    service.headers["Authorization"] = f"Bearer {key}"
TRUTH, SIGMA = {"e0": 2.0, "emax": 0.467, "ed50": 50.0}, 0.1
PLAN = {"n": 270, "dose_range": [0, 150], "guess": {"ed50": 25}, "rule": "posterior"}
chance = random.Random(1)


def post(route: str, **body: Any) -> Any:
    response = service.post(route, json=body)
    if response.is_error:
        sys.exit(response.json()["detail"])
    for warning in response.json().get("warnings", []):
        print(f"Warning: {warning['message']}")
    return response.json()


def treat(design: dict[str, Any]) -> dict[str, Any]:
    """Stands in for the clinic: a response for each patient of the design."""
    print("  " + ", ".join(f"{arm['n']} patients at {arm['dose']:.4g}" for arm in design["arms"]))
    doses = [arm["dose"] for arm in design["arms"] for _ in range(arm["n"])]
    means = [TRUTH["e0"] + TRUTH["emax"] * dose / (dose + TRUTH["ed50"]) for dose in doses]
    return {"patients": [{"dose": x, "response": chance.gauss(y, SIGMA)} for x, y in zip(doses, means, strict=True)]}


job = post("/simulate", stage1={"n": 27}, plan=PLAN, scenarios=[{"truth": TRUTH, "sigma": SIGMA}], seed=1)
while service.get(job["links"]["self"]).json()["status"] in ("queued", "running"):
    time.sleep(0.1)
rules = service.get(job["links"]["result"]).raise_for_status().json()["scenarios"][0]["rules"]
gain = rules["posterior"]["efficiency"]["log_ed50"]
print(f"Planning: adapting has efficiency {gain['value']:.2f} ± {gain['se']:.2f} for log ED50.")

print("Stage 1:")
stage1 = treat(post("/design", plan=PLAN | {"n": 27, "rule": "local"})["design"])

interim = post("/interim", stage1=stage1, plan=PLAN)
print(f"The pilot puts ED50 at {interim['fit']['estimates']['ed50']:.1f}. Stage 2:")
stage2 = treat(interim["design"])

final = post("/final", stage1=stage1, stage2=stage2, plan=PLAN)
ed50, method = final["fit"]["estimates"]["ed50"], final["recommended"]
interval = final["intervals"][method]["ed50"]
print(
    f"ED50 is {ed50:.1f}. The recommended 95% interval ({method}): {interval['lower']:.1f} to {interval['upper']:.1f}"
)
