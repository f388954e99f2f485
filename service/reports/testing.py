"""What a report says of the test of an effect."""

from collections.abc import Iterator

from service.reports.digits import number, printable
from service.reports.page import Table
from service.schemas.testing import CombinationResult, ContrastResult, PlannedTest
from service.stats.endpoints.endpoint import Endpoint

AnyTest = PlannedTest | ContrastResult | CombinationResult

_COMBINATION = (
    "The combination test takes each stage's own adjusted p-value, and refers "
    "z = √w·Φ⁻¹(1 − p₁) + √(1 − w)·Φ⁻¹(1 − p₂) to the normal distribution (Lehmacher and Wassmer 1999). "
    "It keeps its level however stage 2 was allocated, and whatever shifted between the stages, on three conditions: "
    "w and the candidates were fixed before the interim; no patient is in both stages; and nothing was known of "
    "stage 2's responses when it was allocated. "
    "Patients who were pending at the interim are a block of stage 2, with an intercept of their own."
)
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
    figures = f"one-sided p = {p_value(test.p_value)}, against {test.alpha:g}"
    if isinstance(test, ContrastResult) and test.stage1_weight is not None:
        return (
            f"By itself the pilot {'shows' if test.reject else 'does not show'} {change} ({figures}). That decides "
            f"nothing: the final test combines it with stage 2, at a weight of {number(test.stage1_weight)}."
        )
    if test.reject:
        return f"An effect was shown: the {test.method} test finds {change} ({figures})."
    return f"No effect was shown: the {test.method} test does not find {change} ({figures})."


def p_value(value: float | None) -> str:
    return number(value and float(f"{value:.3g}"))


def contrast_tables(test: AnyTest) -> Iterator[Table]:
    if isinstance(test, CombinationResult):
        first, second = test.stages
        rows = [
            ["Stage 1", number(test.stage1_weight), p_value(first.p_value)],
            ["Stage 2", number(1 - test.stage1_weight), p_value(second.p_value)],
            [f"Combined (z = {number(test.z)})", "", p_value(test.p_value)],
            ["Pooled", "", p_value(test.pooled.p_value)],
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
        paragraphs.append(_COMBINATION)
    return paragraphs
