"""A comparison in words: its designs, its limits and its method."""

from collections.abc import Iterable, Iterator, Sequence

from service.reports.comparison.designs import Compared, Design
from service.reports.digits import printable
from service.reports.study import bayesian, description
from service.reports.study.comparisons import over_the_level
from service.reports.study.names import counted, in_prose, number_list, scenario_numbers
from service.reports.study.settings import analysed_endpoint, conduct_of, has_nobody_to_allocate
from service.reports.testing import about_test
from service.stats.curves.builtin import FAMILIES


def designs(compared: Compared) -> Iterator[str]:
    """A paragraph for each listed design. What they all share is said once, at the end."""
    by_listing: dict[int, list[Design]] = {}
    for design in compared.designs:
        by_listing.setdefault(design.summary.listed, []).append(design)
    groups = list(by_listing.values())
    told = [[*description.design(group[0].alone), *_about_curves(group[0])] for group in groups]
    common = [text for text in told[0][1:] if all(text in each for each in told)]
    for group, (patients, *rest) in zip(groups, told, strict=True):
        yield " ".join([*_heading(group), patients, *(text for text in rest if text not in common)])
    if common:
        yield " ".join(["For every design:", *common] if len(groups) > 1 else common)


def _heading(group: Sequence[Design]) -> Iterator[str]:
    first = group[0]
    numbers = scenario_numbers([each.index for each in group])
    if len(group) == 1:
        yield f"“{first.label}” is in row {numbers}."
        return
    sizes = dict.fromkeys(each.summary.n for each in group)
    text = f"“{first.label}” is in rows {numbers}, with {_one_of(sizes)} patients"
    if first.summary.pilot_share:
        percents = dict.fromkeys(100 * (each.summary.pilot_share or 0) for each in group)
        text += f", and a pilot of {_one_of(percents)} percent of them"
    yield f"{text}. The numbers of patients that follow are those of row {first.index + 1}."


def _one_of(amounts: Iterable[float]) -> str:
    return " or ".join(number_list(amounts).rsplit(", ", 1))


def _about_curves(design: Design) -> Iterator[str]:
    request = design.alone.request
    if model := request.get("model"):
        curve = f"`{printable(model['formula'])}`" if "formula" in model else FAMILIES[model.get("name", "emax")].title
        yield f"The curve that is fitted by likelihood is {curve}."
    elif request.get("candidates"):
        labels = list(map(printable, design.figures[0].selected or ()))
        yield f"The candidates that are fitted by likelihood and averaged are {in_prose(labels or ['as listed'])}."


def cautions(compared: Compared) -> Iterator[str]:
    """Faults of some designs that a reader must know before choosing."""
    tested = [each for each in compared.designs if each.without_effect]
    if exceeding := [each.index for each in tested if over_the_level(each.alone, studies=len(tested))]:
        yield (
            f"The test does not keep its level in {_which_designs(exceeding)}: it makes more false claims than Monte "
            "Carlo error explains."
        )
    if late := [each.index for each in compared.designs if any(map(has_nobody_to_allocate, each.alone.scenarios))]:
        yield (
            f"In {_which_designs(late)} the wait for a response can be so long that all of stage 2 is enrolled before "
            "the interim, and nobody is left to allocate. To adapt, pause enrolment, slow it, or make the pilot "
            "smaller."
        )


def _which_designs(indices: Sequence[int]) -> str:
    return f"{'row' if len(indices) == 1 else 'rows'} {scenario_numbers(indices)}"


def limits(compared: Compared) -> str:
    sentences = [
        "The figures hold for these scenarios, and for trials that follow the protocol to the letter.",
        "A mean over scenarios weighs them equally. Patients are independent, with no covariates.",
        *dict.fromkeys(text for line in compared.lines for text in description.limits_of_truths(line[0].alone)),
    ]
    if any(conduct_of(each.alone).get("dropout") for each in compared.designs):
        sentences.append("Dropout is unrelated to dose and response.")
    else:
        sentences.append("Nobody drops out.")
    two_stages = [each for each in compared.designs if not each.has_one_stage]
    at_once = [each.index for each in two_stages if not any(s.weeks_to_response for s in each.alone.scenarios)]
    if at_once:
        sentences.append(f"In {_which_designs(at_once)} every response arrives at once, which flatters adapting.")
    if len(at_once) < len(two_stages):
        sentences.append("Enrolment is steady, and the interim takes no time.")
    return " ".join(sentences)


def method(compared: Compared) -> Iterator[str]:
    result = compared.result
    yield (
        f"{result.replicates:,} trials were simulated for each of {counted(len(compared.designs), 'design')} in "
        f"{counted(len(result.scenarios), 'scenario')}. All designs meet the same drugs and the same random numbers. "
        "Each simulated trial is analysed by the code that analyses a real one, on coarser grids. The curve's MSE is "
        "that of the effect over dose 0, averaged over a design's own doses, so it compares only designs that have the "
        "same. It is the Bayesian curve's where no other is fitted."
    )
    if any(each.figures[0].bayes for each in compared.designs):
        yield bayesian.METHOD
    if tested := [each for each in compared.designs if each.figures[0].reject]:
        combined = not all(each.has_one_stage for each in tested)
        by_design = (about_test(analysed_endpoint(each.alone), combined=combined) for each in tested)
        yield from dict.fromkeys(paragraph for paragraphs in by_design for paragraph in paragraphs)
