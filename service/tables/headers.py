"""What a header says."""

import re
from functools import lru_cache
from typing import NamedTuple

from service.tables.grid import tidy
from service.tables.units import DOSE_UNIT, unit_key

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SD = r"sd|s d|sdev|std|stdev|stddev|st(?:d|andard)? dev(?:iation)?"
_SE = r"se|s e|sem|s e m|stderr|st(?:d|andard)? err(?:or)?"
_OUTCOME = r"response|responses|resp|outcome|aval|chg|pchg|change|result|endpoint"
# Each is matched against the whole of a header's words.
_NAMES = {
    "dose": r"(?:(?:assigned|planned|actual|daily|total|trt|ex) ?)?(?:doses?|dosage|dosis)(?: ?[0-9]+| [^ ]+ dose)?",
    "response": rf"y|value|effect|score|(?:.* )?(?:{_OUTCOME})(?:[0-9]+| .*)?",
    "stage": r"(?:(?:trial|study) )?a?stagen?(?: no| number| id)?",
    "subject": r"id|u?subjid|pid|ptid|(?:subject|subj|patient|participant|pat|pt|animal) ?(?:id|no|nr|number)?",
    "n": r"n|nobs|count|size|sample size|(?:(?:n|no|num|number)(?: of)? )?(?:patients|subjects|participants|obs)",
    "mean": r"(?:.* )?(?:mean|average|avg|lsmean|geomean|gmean)(?: .*)?",
    "sd": rf"(?:.* )?(?:{_SD})(?: .*)?",
    "se": rf"(?:.* )?(?:{_SE})(?: .*)?",
    "label": r"(?:.* )?(?:dose|treatment|arm|group|drug|trt|trt(?:[0-9]{2})?[pa])(?: .*)?",
}
_PEOPLE = r"participants|patients|subjects|pts|animals|analy[sz]ed|evaluable|randomi[sz]ed|enrolled"
_NUMBER_OF = (
    r"(?:(?:n|no|num|number|total|count)(?: of)? ?)?(?:(?:patients|subjects|participants) (?:with (?:an? )?)?)?"
)
_AS_COUNT = r"(?: (?:n|n n|no|count|total))?"
# These give no column a role by themselves. They strengthen or allay a doubt that the table's structure raises.
_HINTS = {
    "concentration": r"(?:.* )?(?:conc|concn|concentration)(?: [munp]?m)?",
    "headcount": rf"(?:.* )?(?:{_PEOPLE})(?: .*)?|(?:group|arm) size|freq",
    "count": r"(?:n|num|number|no of) .*|.* (?:n|n ?obs|count)|number|total",
    "id": r"(?:.* )?(?:id|record|u?subjid|subject|patient|participant|animal|mouse|rat|volunteer)"
    r"(?: ?(?:id|no|nr|number|code))?",
    "time": r"(?:.* )?(?:a?visit(?:n|num)?|event|time|timepoint|a?tpt|week|wk|day|month|hour|occasion)s?"
    r"(?: ?[0-9]+| .*)?",
    "regimen": r"(?:.* )?(?:regimen|schedule|frequency|route|formulation|compound|analyte|variable|study(?:id)?|trial)",
    "treatment": r"(?:(?:study|planned|actual|test) )?(?:treatment|drug|compound|product|agent|medication|substance"
    r"|article|arm|actarm|(?:ex)?trt|trt(?:[0-9]{2})?[pa])(?: name| arm| group)?",
    "replicate": r"(?:rep|repl|replicate|well|run|obs|row)(?: ?(?:[0-9]+|[a-h]|no|number))?",
    "covariate": r"(?:.* )?(?:sexn?|gender|age|agegr[0-9]n?|racen?|ethnic(?:ity)?|site(?:id|gr[0-9])?|cent(?:re|er)"
    r"|country|region[0-9]?|hospital|clinic|investigator|weight|height|bmi|smok(?:er|ing)|strat(?:um|a)"
    r"|prior|previous|concomitant)(?: .*)?",
    "stage": r"(?:.* )?(?:stage|a?phase|part|a?period|cohort)(?: .*)?",
    "unit": r"(?:.* )?units?|(?:ex)?dose?u|avalu",
    "category": r"(?:.* )?(?:site|cent(?:re|er)|country|region|hospital|clinic|investigator|strat(?:um|a)|race|sex"
    r"|gender|ethnic(?:ity)?|group|agegr|batch|block|cohort|code|category|type|id)"
    r"(?: ?(?:id|n|no|nr|number|gr)|[0-9]n?)*",
    "population": r"(?:anl[0-9]{2}|m?itt|fas|eff|saf|rand|enrl|pprot|compl?[0-9]*)[rp]?f[ln]",
    "responders": rf"(?:.* )?responders?(?: .*)?|{_NUMBER_OF}(?:success(?:es)?|events?|responding|responded){_AS_COUNT}"
    r"|(?:percent(?:age)?|proportion) of (?:participants|patients|subjects)(?: .*)?"
    rf"|(?:n|no of|num|number(?: of)?) ?resp(?:onses?)?|responses{_AS_COUNT}|resp(?:onse)? (?:n|n n|count)"
    r"|r|r n|n n|yes|(?:.* )?(?:with (?:an? )?response|(?:response|success|event) rate|orr)(?: .*)?",
    "non_responders": r"(?:.* )?(?:(?:non ?|not |without )resp(?:onders?|onses?|onding|onded)?|no response)(?: .*)?"
    rf"|{_NUMBER_OF}(?:failures?|non ?events?){_AS_COUNT}",
    "events": r"(?:.* )?events?(?: .*)?",
    "responder": r"(?:.* )?(?:(?:non)?responder|responded|success|remission|cured?)(?: .*)?"
    r"|event|avalc|crit[0-9]+f[ln]",
    "share": r"(?:.* )?(?:rate|proportion|prop|fraction|orr)(?: .*)?",
    "denominator": r"total(?: n)?|n total|trials|tested|at risk|denominator|out of|(?:.* )?analy[sz]ed",
    "analysed": r"(?:(?:overall|total) )?(?:(?:n|no|num|number)(?: of)? )?(?:(?:participants|patients|subjects) )?"
    r"(?:analy[sz]ed|evaluable|evaluated|assessed)"
    r"|(?:overall|total) (?:n|number of (?:participants|patients|subjects))",
    "enrolled": r"(?:(?:n|no|num|number)(?: of)? )?(?:(?:participants|patients|subjects) )?"
    r"(?:randomi[sz]ed|enrolled|treated)",
    "estimate": r"(?:.* )?(?:emmeans?|ls ?means?|least squares? means?|(?:adjusted|marginal) means?|estimate|margin)"
    r"(?: .*)?",
    "degrees_of_freedom": r"(?:den ?|d)?d ?f|degrees of freedom",
    "censoring": r"cnsr|cens|censor(?:ed|ing)?(?: (?:flag|indicator|status))?",
    # These two stand beside a mean, and are no measure of their own.
    "limit": r"(?:.* )?(?:min|max|minimum|maximum|median|range|iqr|q[13]|lower|upper|ci|[lu]clm?)(?: .*)?",
    "statistic": r"(?:.* )?(?:p[0-9]{1,2}|quartile|cl|cv|var|variance|sum|nmiss|missing|p|pvalue|t|df|type|skewness"
    r"|kurtosis|mode)(?: .*)?",
}
COUNT_ROLES = ("responders", "non_responders")
ARM_ROLES = ("n", "mean", "sd", "se", *COUNT_ROLES)
ROLES = ("dose", "response", "stage", "subject", *ARM_ROLES)
_ABOUT_ANOTHER = re.compile(r"\b(?:date|time|units?|flag|comments?|notes?)$")


@lru_cache(64)
def _pattern(role: str) -> re.Pattern[str]:
    return re.compile(_NAMES[role])


class _Header(NamedTuple):
    words: str
    unit: str


def _split(header: str) -> _Header:
    """`Dose (mg)` and `dose_mg` are both ("dose", "mg")."""
    header = header[:200]
    bracketed = _BRACKETED.search(header, 1)  # not the first of `[Drug] (nM)`
    words = re.sub(r"[\W_]+", " ", _BRACKETED.sub(" ", header).casefold()).split()
    if bracketed:
        return _Header(" ".join(words), unit_key(bracketed[1]))
    for start in range(1, len(words)):
        unit = unit_key("/".join(word for word in words[start:] if word not in ("in", "per")))
        if words[start - 1] in ("dose", "dosage", "dosis", "conc", "concentration") and DOSE_UNIT.fullmatch(unit):
            return _Header(" ".join(words[:start]), unit)
    return _Header(" ".join(words), "")


def words_of(header: str) -> str:
    return _split(header).words


def unit_of(header: str) -> str:
    return _split(header).unit


def role_of(header: str) -> str | None:
    """What a header suggests. `SE of mean` is an SE and `Mean response` a mean, hence the order."""
    words = words_of(header)
    if _ABOUT_ANOTHER.search(words):
        return None
    order = ("dose", "stage", "subject", "n", "se", "sd", "mean", "response", "label")
    return next((role for role in order if _pattern(role).fullmatch(words)), None)


def named(headers: list[str], name: str) -> list[int]:
    """The columns that a query parameter's value may mean."""
    name = tidy(name).casefold()
    if exact := [place for place, header in enumerate(headers) if header.casefold() == name]:
        return exact
    if re.fullmatch(r"#[0-9]{1,5}", name):
        return [int(name[1:]) - 1] if 1 <= int(name[1:]) <= len(headers) else []
    return [place for place, header in enumerate(headers) if words_of(header) == name]


@lru_cache(64)
def _hint(kind: str) -> re.Pattern[str]:
    return re.compile(_HINTS[kind])


def suggests(header: str, *kinds: str) -> bool:
    words = words_of(header)
    return any(_hint(kind).fullmatch(words) for kind in kinds)


def counts_responders(header: str) -> bool:
    """`Responders/non-responders` does, and `Non-responders` does not."""
    first = header.partition("/")[0]
    return (suggests(first, "responders") or suggests(header, "responders")) and not suggests(first, "non_responders")


def statistic_of(label: str) -> str | None:
    """What a row's label says that it holds: one of `ARM_ROLES`, or `other` for a median and the like."""
    if re.search(rf"\b(?:mean|lsmean) ?(?:±|\+ ?/? ?-|,) ?(?:{_SD}|{_SE})\b", label[:200].casefold()):
        return "mean"
    role = None if suggests(label, "limit") else role_of(label)
    if role in ARM_ROLES:
        return role
    if suggests(label, "analysed", "enrolled"):
        return "n"
    if suggests(label, *COUNT_ROLES):
        return "responders" if counts_responders(label) else "non_responders"
    return "other" if suggests(label, "limit", "statistic") else None
