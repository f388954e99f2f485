"""A grid's rows under their headers, and what is known of each column."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from service.schemas.problems import Question
from service.schemas.tables import Endpoint, ImportOptions, Reason, Reshaping
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, listed, question, quoted
from service.tables.grid import Row, Rows
from service.tables.headers import ARM_ROLES, COUNT_ROLES, ROLES, named, role_of
from service.tables.profiles import Profile, Profiles


@dataclass(frozen=True)
class Table:
    """A column is known by its `place`, which counts from 0 at the left. Users count from 1, and write `#3`.

    A reshaping adds its columns on the right, so that a place keeps its meaning.
    """

    header: Row  # as the file has it
    headers: list[str]  # one for each column, and empty where the file gives none
    profiles: Profiles  # of its rows
    places: dict[str, int] = field(default_factory=dict)  # the column of each role that is settled so far
    reshaped: tuple[Reshaping, ...] = ()
    absorbed: frozenset[int] = frozenset()  # the columns that a reshaping has read into its own
    left_out: dict[Reason, list[int]] = field(default_factory=dict)  # the rows that a reshaping dropped
    # Where several rows of the file became one: by its number, the row that each of the added columns came from.
    sources: dict[int, dict[int, int]] = field(default_factory=dict)
    covariates: tuple[int, ...] = ()
    weights: int | None = None  # the column that counts the patients of each row
    endpoint: Endpoint = "normal"

    @property
    def rows(self) -> Rows:
        return self.profiles.rows

    @property
    def outcome(self) -> str:
        return next((role for role in ("mean", *COUNT_ROLES) if role in self.places), "response")

    @property
    def is_of_arms(self) -> bool:
        """Whether a row stands for several patients."""
        return self.outcome != "response" or "n" in self.places

    @cached_property
    def roles(self) -> list[str | None]:
        """What each header suggests."""
        return [role_of(header) for header in self.headers]

    def free(self, *roles: str | None) -> list[int]:
        """The columns that are not yet read: all of them, or those whose headers suggest one of these roles."""
        taken = {*self.absorbed, *self.places.values(), *self.covariates, self.weights}
        return [place for place, role in enumerate(self.roles) if place not in taken and (not roles or role in roles)]

    def leaving_out(self, indices: list[int], reason: Reason) -> "Table":
        if not indices:
            return self
        numbers = sorted({*self.left_out.get(reason, []), *(self.rows.numbers[index] for index in indices)})
        return replace(self, profiles=Profiles(self.rows.without(indices)), left_out=self.left_out | {reason: numbers})

    def rows_behind(self, numbers: Iterable[int], places: Collection[int]) -> set[int]:
        """The rows of the file that these rows have their cells in these columns from."""
        if not self.sources:
            return set(numbers)
        return {row for number in numbers for place, row in self.sources[number].items() if place in places}

    def row_numbers(self, rows: Rows, role: str) -> list[int]:
        """Where in the file each of a role's cells is."""
        place = self.places[role]
        return [self.sources[each].get(place, each) for each in rows.numbers] if self.sources else rows.numbers

    def name(self, place: int) -> str:
        return self.headers[place] or f"#{place + 1}"

    def label(self, place: int) -> str:
        """For a person to choose by."""
        header = self.headers[place]
        return f"{header} (#{place + 1})" if header and self.headers.count(header) > 1 else self.name(place)

    def names(self, places: Iterable[int], *, most: int = 20) -> str:
        return listed(map(self.name, places), most=most)

    def reference(self, place: int) -> str:
        """What a query parameter can call the column."""
        header = self.headers[place]
        is_plain = 0 < len(header) <= 100 and not set(header) & set("=!&#%+`") and header.casefold() != "none"
        return header if is_plain and named(self.headers, header) == [place] else f"#{place + 1}"

    def find(self, name: str, parameter: str) -> int:
        places = named(self.headers, name)
        if not places:
            columns = listed(filter(None, self.headers), most=60)
            raise UnreadableTableError(f"`{parameter}` names {quoted(name)}, but the columns are {columns}.")
        if len(places) > 1:
            raise self.several(places, parameter)
        return places[0]

    def given(self, options: ImportOptions, *, is_final: bool = False) -> dict[str, int]:
        """The columns that the parameters name, by role. Until the table `is_final`, an arm's may be yet to come."""
        return {
            role: self.find(name, role)
            for role in ROLES
            if (name := getattr(options, role)) and not is_declined(name)
            if is_final or role not in ARM_ROLES or named(self.headers, name)
        }

    def taking(self, role: str, candidates: list[int]) -> "Table":
        """With the one candidate in this role, unless the role is settled or has none."""
        if role in self.places or not candidates:
            return self
        if len(candidates) > 1:
            raise self.several(candidates, role)
        return replace(self, places=self.places | {role: candidates[0]})

    def several(self, places: list[int], parameter: str) -> AmbiguousTableError:
        found = ", ".join(f"{quoted(self.name(place))} (#{place + 1})" for place in places[:20])
        return AmbiguousTableError(
            f"Several columns could be the {parameter}: {found}. Choose one with `{parameter}`, by its header or, "
            "where headers repeat, by its place (in a URL, #2 is written %232).",
            self.which(parameter, places),
        )

    def which(self, parameter: str, places: Iterable[int]) -> Question:
        choices = (choice(self.label(place), **{parameter: self.reference(place)}) for place in places)
        return question(f"Which column is the {parameter}?", choices)

    def __getitem__(self, place: int) -> Profile:
        """What kind of cells a column holds."""
        return self.profiles.of(place, self.headers[place])


def is_declined(name: str | None) -> bool:
    return name is not None and name.casefold() == "none"
