"""One trial over HTTP, from the pilot's design to the final intervals, and a simulation of it.

Start `midcourse serve`, then: uv run python examples/whole_trial.py [address]
"""

import random
import sys
import time
from typing import Any

import httpx

service = httpx.Client(base_url=sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000", timeout=60)
TRUTH, SIGMA = {"e0": 2.0, "emax": 0.467, "ed50": 50.0}, 0.1
PLAN = {"n": 270, "dose_range": [0, 150], "guess": {"ed50": 25}}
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
gain = rules["local"]["efficiency"]["log_ed50"]
print(f"Planning: adapting has efficiency {gain['value']:.2f} ± {gain['se']:.2f} for log ED50.")

print("Stage 1:")
stage1 = treat(post("/design", plan=PLAN | {"n": 27})["design"])

interim = post("/interim", stage1=stage1, plan=PLAN)
print(f"The pilot puts ED50 at {interim['fit']['estimates']['ed50']:.1f}. Stage 2:")
stage2 = treat(interim["design"])

final = post("/final", stage1=stage1, stage2=stage2, plan=PLAN)
print(f"ED50 is {final['fit']['estimates']['ed50']:.1f}, and its 95% intervals are:")
for method, intervals in final["intervals"].items():
    print(f"  {method}: {intervals['ed50']['lower']:.1f} to {intervals['ed50']['upper']:.1f}")
