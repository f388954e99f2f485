"""The dose-choice trial, and pilots of it."""

from tests.support.trials import arms, responders

DOSES = [0, 1, 2, 4, 8, 16, 32, 64]
PILOT_DOSES = [0, 2, 8, 64]
PILOT_SIZES = [36, 12, 24, 24]
PLAN = {"n": 154, "doses": DOSES}
INCREASING = {"direction": "increasing"}


def allocation(doses, sizes):
    return [{"dose": dose, "n": n} for dose, n in zip(doses, sizes, strict=True)]


def pilot(endpoint="normal", *, strength=1.0, **plan):
    """A request to /interim. `strength` scales the effects that were seen."""
    if endpoint == "binary":
        rates = [0.2 + strength * effect for effect in (0, 0.05, 0.18, 0.3)]
        counts = [round(n * rate) for n, rate in zip(PILOT_SIZES, rates, strict=True)]
        stage1 = responders(PILOT_DOSES, counts, PILOT_SIZES)
    else:
        stage1 = arms(PILOT_DOSES, [strength * effect for effect in (0, 0.15, 0.45, 0.75)], PILOT_SIZES, sd=1)
    return {"endpoint": endpoint, "decision": decision(endpoint), "stage1": stage1, "plan": PLAN | plan}


def decision(endpoint):
    return {"effect": 0.15 if endpoint == "binary" else 0.4}


def expectation(endpoint):
    """What the rules need before any data."""
    return {"placebo": 0.2} if endpoint == "binary" else {"sigma": 1}


def drugs(endpoint="normal", **changes):
    if endpoint == "binary":
        return {"drugs": {"effect": 0.3, "placebo": 0.2} | changes}
    return {"drugs": {"effect": 0.75, "log_sd": 0.5} | changes, "sigma": 1}


def study(endpoint="normal", **changes):
    """A request to /simulate."""
    return {
        "endpoint": endpoint,
        "decision": decision(endpoint),
        "stage1": {"arms": allocation(PILOT_DOSES, PILOT_SIZES)},
        "plan": PLAN,
        "scenarios": [drugs(endpoint)],
        "replicates": 200,
        "seed": 1,
    } | changes


def by_dose(found, field="n"):
    """Of an answer's design."""
    return {arm["dose"]: arm[field] for arm in found["design"]["arms"]}
