"""What a report says of the test of an effect."""

from collections.abc import Iterator

from service.reports.digits import number, printable
from service.reports.page import Table
from service.schemas.analyses import ModelRequest
from service.schemas.testing import CombinationResult, ContrastResult, PlannedTest
from service.stats.endpoints.endpoint import Endpoint
from service.stats.testing.contrasts import ContrastTest

AnyTest = PlannedTest | ContrastResult | CombinationResult

_COMBINATION = (
    "The combination test takes each stage's own adjusted p-value, and refers "
    "z = √w·Φ⁻¹(1 − p₁) + √(1 − w)·Φ⁻¹(1 − p₂) to the normal distribution (Lehmacher and Wassmer 1999). "
    "By default w is the pilot's responses, over those plus the patients that the plan enrols in stage 2. "
    "Patients who were pending at the interim are a block of stage 2, with an intercept of their own."
)
_EQUAL_VARIANCES = "the responses have the same variance at every dose"
_CONTRASTS = (
    "The test is MCP-Mod's (Bretz, Pinheiro and Branson 2005): each shape has its optimal contrast for the design, "
    "and the largest t is referred to the multivariate t distribution, or the normal where the variances are "
    "known. It is one-sided."
)


def verdict(test: AnyTest) -> str:
    change = f"{'a rise' if test.direction == 'increasing' else 'a fall'} in response with dose"
    if isinstance(test, PlannedTest):
        if test.critical_value is None:
            return "This design would allow no test."
        return f"The test for {change} will need a largest t of {number(test.critical_value, 0.01)} or more."
    if lacking := _untested(test):
        if isinstance(test, ContrastResult) and test.stage1_weight is not None:
            return "The pilot gives no p-value, so the final test cannot show an effect, whatever stage 2 finds."
        return f"No test could be made: there is no p-value for {lacking}. That says nothing of whether the drug works."
    figures = f"one-sided p = {p_value(test.p_value)}, against {test.alpha:g}"
    if isinstance(test, ContrastResult) and test.stage1_weight is not None:
        return (
            f"By itself the pilot {'shows' if test.reject else 'does not show'} {change} ({figures}). That decides "
            f"nothing: the final test combines it with stage 2, at a weight of {number(test.stage1_weight)}."
        )
    if test.reject:
        return f"An effect was shown: the {test.method} test finds {change} ({figures})."
    return f"No effect was shown: the {test.method} test does not find {change} ({figures})."


def _untested(test: ContrastResult | CombinationResult) -> str:
    """What gave no p-value, in words. Empty if the test was made."""
    if isinstance(test, CombinationResult):
        return " or ".join(f"stage {k}" for k, stage in enumerate(test.stages, 1) if _untested(stage))
    return "these data" if all(each.t is None for each in test.contrasts) else ""


def could_not_test(test: ContrastResult | CombinationResult) -> bool:
    return bool(_untested(test))


def _p_of(test: ContrastResult | CombinationResult) -> str:
    return "no test" if _untested(test) else p_value(test.p_value)


def about_standard_shapes(request: ModelRequest, test: ContrastTest | None) -> Iterator[str]:
    if test and not request.candidates:
        subject = "The test is not of the model's curve alone. It" if request.model else "The test"
        yield (
            f"{subject} takes the largest of {len(test.shapes)} contrasts, one for each standard shape: "
            f"{', '.join(shape.label for shape in test.shapes)}."
        )


def p_value(value: float | None) -> str:
    return number(value and float(f"{value:.3g}"))


def contrast_tables(test: AnyTest) -> Iterator[Table]:
    if isinstance(test, CombinationResult):
        first, second = test.stages
        rows = [
            ["Stage 1", number(test.stage1_weight), _p_of(first)],
            ["Stage 2", number(1 - test.stage1_weight), _p_of(second)],
            ["Combined" if test.z is None else f"Combined (z = {number(test.z)})", "", _p_of(test)],
            ["Pooled", "", _p_of(test.pooled)],
        ]
        note = "The pooled test ignores the adaptation, and is for comparison only."
        yield Table("The combination test", ["Data", "Weight", "One-sided p"], rows, note)
        yield from (_contrasts(f"Contrasts of stage {k}", stage) for k, stage in enumerate(test.stages, 1))
    elif isinstance(test, ContrastResult):
        yield _contrasts("Contrasts", test)


def _contrasts(caption: str, test: ContrastResult) -> Table:
    rows = [[printable(each.label), number(each.t), p_value(each.adjusted_p)] for each in test.contrasts]
    df = "by the normal distribution" if test.df is None else f"on {number(test.df, 1)} degrees of freedom"
    note = f"The critical value is {number(test.critical_value)}, {df}." if test.critical_value is not None else ""
    return Table(caption, ["Shape", "t", "Adjusted p"], rows, note)


def about_test(endpoint: Endpoint, *, combined: bool) -> list[str]:
    paragraphs = [f"{_CONTRASTS} {endpoint.in_test}".strip()]
    if combined:
        paragraphs.append(f"{_COMBINATION} {_conditions(endpoint)}")
    elif endpoint.has_sigma:
        paragraphs[0] += f" It keeps its level only if {_EQUAL_VARIANCES}."
    return paragraphs


def _conditions(endpoint: Endpoint) -> str:
    conditions = ["w and the candidates were fixed before the interim", "no patient is in both stages"]
    if endpoint.has_sigma:
        conditions.append(_EQUAL_VARIANCES)
    return (
        "The test keeps its level however stage 2 was allocated, and whatever shifted between the stages, provided "
        f"that: {'; '.join(conditions)}; and nothing was known of stage 2's responses when it was allocated."
    )
