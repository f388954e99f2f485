"""Deciding which column plays which role."""

from dataclasses import dataclass

from service.schemas.tables import ImportOptions
from service.tables.doses import is_placebo
from service.tables.errors import AmbiguousTableError, UnreadableTableError, listed, quoted
from service.tables.grid import Grid, Row, text_of
from service.tables.headers import ROLES, named, role_of, words_of
from service.tables.numbers import has_unit, looks_numeric
from service.warnings.catalogue import Code

_ARM_ROLES = ("n", "mean", "sd", "se")
_MAYBE_STAGES = {"phase", "part", "period", "cohort", "aperiod", "aphase"}


@dataclass(frozen=True)
class Columns:
    headers: list[str]
    places: dict[str, int]

    @property
    def outcome(self) -> str:
        return "mean" if "mean" in self.places else "response"

    def header(self, role: str) -> str:
        return self.headers[self.places[role]]


def find_column(headers: list[str], name: str, parameter: str) -> int:
    places = named(headers, name)
    if not places:
        raise UnreadableTableError(
            f"`{parameter}` names {quoted(name)}, but the columns are {listed(filter(None, headers), 60)}."
        )
    if len(places) > 1:
        raise _several(headers, places, parameter)
    return places[0]


def choose_columns(grid: Grid, headers: list[str], rows: list[Row], options: ImportOptions) -> Columns:
    chooser = _Chooser(grid, headers, rows, options)
    chooser.take("stage")
    chooser.take_dose()
    if chooser.is_arm_table():
        chooser.take_arm_columns()
    else:
        chooser.take_subject()
        chooser.take_response()
    chooser.warn_of_stages()
    return Columns(headers, {role: chooser.places[role] for role in ROLES if role in chooser.places})


def _several(headers: list[str], places: list[int], parameter: str) -> AmbiguousTableError:
    found = ", ".join(f"{quoted(headers[place])} (#{place + 1})" for place in places[:20])
    return AmbiguousTableError(
        f"Several columns could be the {parameter}: {found}. Choose one with `{parameter}`, by its header or, "
        "where headers repeat, by its place (in a URL, #2 is written %232)."
    )


class _Chooser:
    def __init__(self, grid: Grid, headers: list[str], rows: list[Row], options: ImportOptions) -> None:
        self._grid, self._headers, self._rows, self._options = grid, headers, rows, options
        self._roles = [role_of(header) for header in headers]
        given = {role: name for role in ROLES if (name := getattr(options, role))}
        self._declined = {role for role, name in given.items() if name.casefold() == "none"}
        self.places = {
            role: find_column(headers, name, role) for role, name in given.items() if role not in self._declined
        }
        if len(set(self.places.values())) < len(self.places):
            raise UnreadableTableError(f"Two of {listed(self.places)} name the same column. Give each its own.")
        if "response" in self.places and self.places.keys() & _ARM_ROLES:
            raise UnreadableTableError("`response` is for a table of patients. For arms, give `mean` in its place.")

    def _free(self, *roles: str | None) -> list[int]:
        return [p for p, role in enumerate(self._roles) if role in roles and p not in self.places.values()]

    def take(self, role: str, candidates: list[int] | None = None) -> bool:
        if role not in self.places and role not in self._declined:
            places = self._free(role) if candidates is None else candidates
            if len(places) > 1:
                raise _several(self._headers, places, role)
            if places:
                self.places[role] = places[0]
        return role in self.places

    def _missing(self, role: str, more: str = "") -> AmbiguousTableError:
        return AmbiguousTableError(
            f"No column is plainly the {role}. Choose it with `{role}`, from "
            f"{listed(filter(None, self._headers), 60)}.{more}"
        )

    def take_dose(self) -> None:
        # A treatment column of bare numbers may hold codes. One that says `10 mg` holds doses.
        if not self.take("dose") and not self.take("dose", [p for p in self._free("label") if self._names_doses(p)]):
            raise self._missing("dose", " A column such as `TRTPN` may hold codes, which `dose_map` turns into doses.")
        header = self.header("dose")
        if words_of(header).startswith("trt") and header[-1] in "Nn" and not self._options.dose_map:
            self._grid.warn(
                Code.DOSE_MAY_BE_CODE,
                f"{quoted(header)} often holds treatment codes. If these are not doses, translate them by `dose_map`.",
            )

    def header(self, role: str) -> str:
        return self._headers[self.places[role]]

    def _names_doses(self, place: int) -> bool:
        cells = {row.at(place) for row in self._rows}
        bare = [cell for cell in cells if looks_numeric(cell) and not has_unit(cell) and text_of(cell) != "0"]
        return not bare and any(has_unit(cell) or is_placebo(text_of(cell)) for cell in cells)

    def is_arm_table(self) -> bool:
        if "response" in self.places:
            return False
        if self.places.keys() & _ARM_ROLES:
            return True
        if self._free("n") and self._free("response") and not self._free("mean", "sd", "se"):
            raise AmbiguousTableError(
                f"With the column {quoted(self._headers[self._free('n')[0]])}, a row may be a patient or an arm. "
                "Name the column of responses with `response` for patients, or with `mean` for arms."
            )
        if not self._free("n") and self._free("mean") and self._free("response"):
            raise _several(self._headers, self._free("mean", "response"), "response")
        return bool(self._free("mean") or (self._free("n") and self._free("sd", "se")))

    def take_arm_columns(self) -> None:
        if not self.take("mean", self._free("mean", "response")):
            raise self._missing("mean")
        if not self.take("n"):
            raise self._missing("n", " If a row is one patient, name the responses with `response`.")
        if not self.places.keys() & {"sd", "se"}:
            self.take("sd")
            self.take("se")

    def take_subject(self) -> None:
        places = self._free("subject")
        self.take("subject", [p for p in places if words_of(self._headers[p]) == "usubjid"][:1] or places[:1])

    def take_response(self) -> None:
        if self.take("response"):
            return
        others = [p for p in self._free(None) if self._headers[p]]
        if len(others) != 1 or not self.take("response", others):
            raise self._missing("response")
        self._grid.warn(
            Code.RESPONSE_ASSUMED,
            f"{quoted(self.header('response'))} was read as the response, as the only column left. Check it.",
        )

    def warn_of_stages(self) -> None:
        if "stage" in self.places or "stage" in self._declined:
            return
        for place in self._free(None):
            words = set(words_of(self._headers[place]).split())
            if words & {"stage", *_MAYBE_STAGES} and len({row.at(place) for row in self._rows} - {""}) > 1:
                self._grid.warn(
                    Code.STAGES_POOLED,
                    f"Rows were pooled over {quoted(self._headers[place])}. If it marks stages, give it as `stage`.",
                )
