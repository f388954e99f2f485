"""Making files for `/import`, and reading its answers."""

import csv
import io
from urllib.parse import urlencode

import openpyxl
import pytest


def workbook(rows, change=lambda sheet: None):
    book, file = openpyxl.Workbook(), io.BytesIO()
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
