"""Requests that pass the schema but push the arithmetic: extreme units, bounds, noise and sizes."""

import numpy as np

from tests.support.curves import CURVES

MAGNITUDES = [1e-308, 1e-29, 1e-9, 1e-3, 1, 1, 1, 1, 1, 1, 1e3, 1e9, 1e27]


def extreme_request(random):
    def one(*options):
        return options[random.integers(len(options))]

    def sometimes(chance=0.25):
        return random.uniform() < chance

    def size():
        return one(*MAGNITUDES)

    name, dose_unit, response_unit = one(*CURVES), size(), size() * one(1, -1)
    function, ordinary = CURVES[name]

    def doses():
        plain = one(
            [0, 10, 25, 50, 100, 150], [0, 1e-6, 1e-3, 1, 150], [100, 101, 102, 103], [0, 20, 150], [5, 9, 40, 99]
        )
        return [float(dose * dose_unit) for dose in plain]

    def stage():
        dose = np.array(doses())
        shape = one(function(dose / dose_unit, **ordinary), 0 * dose + one(0, 1), dose > 0, dose == dose[-1])
        means = (shape + one(0, 1e-12, 0.05, 5) * random.normal(size=dose.size)) * response_unit + one(0, 0, 0, size())
        spread = one({}, {"sd": 0}, {"sd": size()}, *[{"sd": 0.1 * abs(response_unit)}] * 4)
        return {
            "arms": [
                {"dose": x, "n": one(1, 2, 9, 9, 9000), "mean": y, **spread} for x, y in zip(dose, means, strict=True)
            ]
        }

    def values(chance):
        units = {"ed50": dose_unit, "delta": dose_unit, "hill": 1, "delta1": 1, "delta2": 1}
        scaled = {key: value * units.get(key, response_unit) for key, value in ordinary.items()}
        return {
            key: value * (one(0, -1, size(), 0.01) if sometimes(0.1) else 1)
            for key, value in scaled.items()
            if sometimes(chance)
        }

    def target():
        return one(
            {"kind": "ed", "fraction": one(1e-6, 0.5, 0.999999)},
            {"kind": "td", "effect": one(0.2, -0.2, size()) * response_unit},
        )

    model = {"name": name, "fixed": values(one(0, 0, 0.3))}
    model["bounds"] = {
        key: sorted([value * one(0, -1, 1e-20, 0.01, 0.9), value * one(1.1, 100, 1e20)])
        for key, value in values(one(0, 0, 0.3)).items()
    }
    allowed = doses()
    plan = {
        "n": one(1, 4, 90, 90, 150_000),
        "rule": one("fixed", "local", "bias_corrected", "posterior"),
        "guess": values(one(0, 1)),
    }
    plan |= one(
        {"doses": allowed},
        {"doses": allowed},
        {"dose_range": [allowed[0], allowed[-1]]},
        {"doses": np.linspace(0, allowed[-1], 50).tolist()},
    )
    plan |= {"criterion": one({"kind": "D"}, target()), "include_stage1": sometimes()}
    plan["shares"] = [
        {"dose": allowed[end], "min": one(0, 1e-308, 0.2), "max": one(0.2, 0.5, 1)} for end in (0, -1) if sometimes()
    ]
    plan["prior"] = {key: {"log_sd": one(1e-6, 1e6)} for key in list(ordinary)[2:] if sometimes(0.1)}
    shared = {"model": model, "level": one(0.5, 0.95, 0.999999), "targets": [target() for _ in range(one(0, 0, 1))]}
    known = shared | {"sigma": one(None, None, size(), 0.1 * abs(response_unit))}
    places = [{"dose": dose, "n": one(1, 9)} for dose in doses()]
    study = {
        "stage1": one({"n": one(3, 5, 27)}, {"arms": places}),
        "plan": plan,
        "scenarios": [{"truth": values(1), "guess": values(1), "sigma": one(size(), 0.1 * abs(response_unit))}],
        "rules": [plan["rule"], "oracle"],
        "intervals": one([], ["wald", "profile"], ["mixture"]),
        "mixture_draws": 100,
        "replicates": one(2, 5),
        "seed": 1,
    }
    return one(
        ("/fit", known | {"data": stage()}),
        ("/interim", known | {"stage1": stage(), "plan": plan}),
        ("/final", known | {"stage1": stage(), "stage2": stage(), "plan": one(plan, plan, None), "draws": 100}),
        (
            "/design",
            {
                "model": model,
                "plan": plan,
                "guess": values(1),
                "allocated": one([], places),
                "compare": one([], places),
            },
        ),
        ("/simulate", shared | study),
    )
