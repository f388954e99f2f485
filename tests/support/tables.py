"""Making files for `/import`, and reading its answers."""

import csv
import io
import re
from pathlib import Path
from urllib.parse import urlencode

import openpyxl
import pytest


def workbook(rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    file = io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(file)
    return file.getvalue()


def text(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def resaved(table, *, separator=",", encoding="utf-8", case=str):
    """The same cells as another program would save them. Semicolons come with decimal commas."""
    file = io.StringIO()
    for row in csv.reader(io.StringIO(case(table))):
        csv.writer(file, delimiter=separator).writerow(c.replace(".", ",") if separator == ";" else c for c in row)
    return file.getvalue().encode(encoding)


def arms_of(response):
    """The one stage's arms, as (dose, n, mean), with the SD or the SE if there is one."""
    assert response.status_code == 200, response.json()["detail"]
    (stage,) = response.json()["stages"]
    return [pytest.approx(tuple(arm.values())) for arm in stage["arms"]]


def means_of(response):
    """As (dose, n, mean)."""
    return [pytest.approx(arm.expected[:3]) for arm in arms_of(response)]


def warnings_of(response):
    assert response.status_code == 200, response.json()["detail"]
    return {warning["code"] for warning in response.json()["warnings"]}


def questions_of(response):
    """For each question, its choices' labels with their query strings."""
    assert response.json().get("code") == "ambiguous_table", response.json()
    return [
        {choice["label"]: urlencode(choice["parameters"], doseq=True) for choice in question["choices"]}
        for question in response.json()["questions"]
    ]


def sample(name):
    return (Path(__file__).parents[1] / "service" / "tables" / "samples" / name).read_bytes()


def refusal_of(response):
    assert response.json().get("code") == "unreadable_table", response.json()
    return response.json()["detail"]


def advice_of(response, code):
    """The `filter` that a warning advises, as a query string."""
    (message,) = [warning["message"] for warning in response.json()["warnings"] if warning["code"] == code]
    (advice,) = re.findall("`(filter=[^`]*)`", message)
    return urlencode([tuple(part.split("=", 1)) for part in advice.split("&")])


def typed_answers(response, answers):
    """The query string that answers each question in turn with what is typed."""
    typed = [question["typed"] for question in response.json()["questions"]]
    return urlencode([(each["parameter"], f"{each['prefix']}{a}") for each, a in zip(typed, answers, strict=True)])
