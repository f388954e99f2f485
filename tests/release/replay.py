"""Sending a recorded request, and reducing its answer to what a program may rely on."""

import base64
import csv
import gzip
import io
import re

from tests.support.simulations import result_of

# These differ from run to run, or are prose that may be improved.
UNPROMISED = {
    *("id", "created_at", "started_at", "finished_at", "eta_seconds", "next_cursor", "workers"),
    *("version", "libraries", "request_sha256", "message", "detail"),
}


def replay(client, request):
    """The answer to one request. For a simulation, the answers of all its routes from submission to deletion."""
    content = request.get("content")
    if "gzip_base64" in request:
        content = gzip.decompress(base64.b64decode(request["gzip_base64"]))
    response = client.request(request["method"], request["path"], json=request.get("json"), content=content)
    if response.status_code != 202:
        return _reduced(response)
    path = response.headers["Location"]
    result_of(client, path)
    parts = ["", "/result", *request.get("also", ())]
    answers = {f"GET {part}": client.get(path + part) for part in parts}
    listed = [job["id"] for job in client.get("/simulate?limit=200").json()["jobs"]]
    answers |= {"cancel": client.post(f"{path}/cancel"), "delete": client.delete(path), "gone": client.get(path)}
    job = response.json()["id"]
    return {"listed": job in listed} | {name: _reduced(each, job) for name, each in answers.items()}


def _reduced(response, job="no job"):
    media = response.headers.get("content-type", "").partition(";")[0]
    reduced = {"status": response.status_code, "media": media}
    if media.endswith("json") and response.content:
        reduced["body"] = _promised(response.json(), job)
    elif media == "text/csv":
        reduced["body"] = _figures(response.text)
    elif media == "text/plain":
        reduced["body"] = dict(re.findall(r"^# TYPE (midcourse_\w+) (\w+)", response.text, re.M))
    return reduced


def _promised(value, job):
    """Warnings become a mapping by code, since a later release may add some."""
    if isinstance(value, list):
        return [_promised(each, job) for each in value]
    if not isinstance(value, dict):
        return value.replace(job, "{id}") if isinstance(value, str) else value
    kept = {key: "varies" if key in UNPROMISED else _promised(each, job) for key, each in value.items()}
    if "warnings" in value:
        kept["warnings"] = {each["code"]: _promised(each, job) for each in value["warnings"]}
    return kept


def _figures(text):
    rows = list(csv.DictReader(io.StringIO(text)))
    labels = ("scenario", "rule", "figure", "quantity", "method", "percent", "dose", "second_quantity")
    figures = {
        "|".join(row[label] for label in labels): {
            key: float(row[key]) if row[key] else None for key in ("value", "se")
        }
        for row in rows
    }
    return {"columns": dict.fromkeys(rows[0], True), "rows": figures}
