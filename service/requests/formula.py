"""A model that is given as a formula, checked."""

from service.errors import InvalidInputError
from service.requests.names import check_names, child, listing
from service.schemas.inputs import Model
from service.stats.curves.family import Family
from service.stats.curves.formula.family import confounded, formula_family, nonlinear_parameters
from service.stats.curves.formula.parser import FormulaError, Parsed, parse

MOST_SEARCHED = 3
_POINTER = "/model/formula"


def read_formula(model: Model, low: float, top: float) -> Family:
    parsed = _parse(model.formula, model.fixed)
    for field in ("bounds", "fixed"):
        check_names(getattr(model, field), parsed.parameters, f"/model/{field}", "a parameter of the formula")
    nonlinear = nonlinear_parameters(parsed, model.fixed, model.bounds)
    # Stand-in bounds, so that `a * b * dose` is told what is really wrong with it.
    box = {name: model.bounds.get(name, (0.01, 10.0)) for name in nonlinear}
    if len(parsed.parameters) > len(model.fixed) and (alike := confounded(parsed, model.fixed, box, low, top)):
        if len(alike) == 1:
            raise InvalidInputError(_POINTER, f"{listing(alike)} has no effect on the curve. Remove it.")
        raise InvalidInputError(
            _POINTER, f"No data could tell {listing(alike)} apart. Merge them, or hold one with `model.fixed`."
        )
    if len(nonlinear) > MOST_SEARCHED:
        raise InvalidInputError(
            _POINTER,
            f"At most {MOST_SEARCHED} parameters may enter nonlinearly, and {listing(nonlinear)} do. "
            "Hold some with `model.fixed`.",
        )
    for name in nonlinear:
        if name not in model.bounds:
            raise InvalidInputError(
                child("/model/bounds", name),
                f"`{name}` enters the formula nonlinearly, so it is searched for and needs bounds. "
                "Give [lower, upper].",
            )
    return formula_family(model.formula or "", parsed, model.fixed, box, top)


def searched_in(model: Model) -> list[str]:
    """The parameters of a formula that need bounds."""
    return list(nonlinear_parameters(_parse(model.formula, model.fixed), model.fixed, model.bounds))


def _parse(text: str | None, fixed: dict[str, float]) -> Parsed:
    if text is None:
        raise InvalidInputError(_POINTER, "Give the formula, such as `base + top * (1 - exp(-rate * dose))`.")
    try:
        parsed = parse(text, fixed)
    except FormulaError as error:
        raise InvalidInputError(_POINTER, str(error)) from None
    if "dose" not in parsed.expression.symbols or not parsed.parameters:
        raise InvalidInputError(_POINTER, "The formula must depend on `dose`, in lower case, and have a parameter.")
    for name in parsed.parameters:
        if name == "total" or (name.startswith("log_") and name[4:] in parsed.parameters):
            raise InvalidInputError(
                _POINTER, f"A simulation's result has a key `{name}` of its own. Rename the parameter."
            )
    return parsed
