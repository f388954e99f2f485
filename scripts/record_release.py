"""Record what a release answers and saves, which the tests then hold every later version to.

Usage: python -m scripts.record_release COMMIT PATH_TO_THE_MIDCOURSE_COMMAND_OF_THAT_COMMIT [PART ...]

The parts are `answers`, `spreads`, `store` and `settings`. By default all are recorded. A release that has a record
keeps its requests. A new one gets those of `tests/release/requests.py`.
"""

import base64
import json
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
from playwright.sync_api import sync_playwright
from redis import Redis

from benchmarks.rig import processes
from tests.release.comparison import RECORDED_SEEDS, figures_of, is_by_chance, nested, pointer, spread_of, with_seed
from tests.release.records import read_lines
from tests.release.replay import replay
from tests.release.requests import STORED_STUDY, every_request
from tests.support.browser import launch
from tests.support.processes import ROOT, serve, wait_for
from tests.support.simulations import result_of, submit

# Every field of the page, away from its default.
SETTINGS = {
    "doses": "0, 10, 30, 100",
    "endpoint": "binary",
    "direction": "decreasing",
    "curves": "own",
    "alpha": "0.05",
    "level": "0.9",
    "title": "Étude <2b>",
    "by_arm": True,
    "stage_effect": True,
    "effect": "0.2",
    "sigma": "1.5",
    "placebo": "0.4",
    "power": "0.9",
    "dropout": "0.1",
    "ratios": "2, 1, 1, 2",
    "least": True,
    "n1": "80",
    "n2": "160",
    "rule": "local",
    "futility": "0.15",
    "placebo_share": "0.25",
    "stage1_weight": "0.4",
    "include_stage1": False,
    "any_dose": True,
    "per_week": "6",
    "weeks": "12",
    "replicates": "2000",
    "seed": "7",
    "pause": True,
    "coverage": True,
}
CURVES = {
    "sigmoid_emax": {"Guess of ed50": "20", "Guess of hill": "3"},
    "linear": {},
    "formula": {"Formula": "a + b * dose / (dose + c)", "Bounds": "c=0.1 to 80", "Guess": "c=12"},
}
TARGETS = {"effect": "100", "td": "-0.1", "ed": "0.9", "mean": "30", "dose": "0.3"}


@dataclass(frozen=True)
class Release:
    """A running release."""

    commit: str
    client: httpx.Client
    data_folder: Path

    @property
    def folder(self) -> Path:
        return ROOT / "tests" / "release" / self.commit


def write_lines(file: Path, entries: Iterable[dict[str, Any]]) -> None:
    file.write_text("".join(json.dumps(entry, separators=(",", ":")) + "\n" for entry in entries))


def record_answers(release: Release) -> None:
    file = release.folder / "answers.jsonl"
    requests = [(each["name"], each["request"]) for each in read_lines(file)] if file.exists() else every_request()
    write_lines(
        file, ({"name": name, "request": sent, "answer": replay(release.client, sent)} for name, sent in requests)
    )
    (release.folder / "openapi.json").write_text(release.client.get("/openapi.json").text + "\n")


def record_spreads(release: Release) -> None:
    """The recorded answer counts as one of the seeds."""
    spreads = []
    for exchange in read_lines(release.folder / "answers.jsonl"):
        runs = [figures_of(exchange["request"], exchange["answer"])]
        if not any(map(is_by_chance, runs[0])):
            continue
        for seed in range(1001, 1000 + RECORDED_SEEDS):
            sent = with_seed(exchange["request"], seed)
            runs.append(figures_of(sent, replay(release.client, sent)))
        spread = spread_of(runs)
        if unexpected := [pointer(place) for place in spread if not is_by_chance(place)]:
            print(f"In {exchange['name']} these vary with the seed. Add them to _BY_CHANCE: {unexpected}", flush=True)
        spreads.append({"name": exchange["name"], "spread": nested(spread)})
    write_lines(release.folder / "spreads.jsonl", spreads)


def record_store(release: Release) -> None:
    """A finished job with its `Idempotency-Key`, and one caught halfway, as Redis commands."""
    client = release.client
    request = STORED_STUDY | {"replicates": 2000}
    finished = client.post("/simulate", json=request, headers={"Idempotency-Key": "first"}).headers["Location"]
    result_of(client, finished)
    unfinished = submit(client, STORED_STUDY | {"replicates": 4000, "seed": 2})
    wait_for(lambda: client.get(unfinished).json()["progress"]["done"])

    redis = Redis(unix_socket_path=str(release.data_folder / "valkey.sock"))
    redis.client_pause(10_000, all=False)  # the worker's next commit waits, so the keys are those of one moment
    keys = [
        key
        for key in sorted(redis.keys("midcourse:*"))
        if not key.startswith((b"midcourse:celery", b"midcourse:workers"))
    ]
    commands = [json.dumps([_as_json(word) for word in _command(redis, key)]) for key in keys]
    redis.client_unpause()

    head = {"request": request, "key": "first", "finished": finished, "unfinished": unfinished}
    text = json.dumps(head).removesuffix("}") + ',\n"commands": [\n' + ",\n".join(commands) + "\n]}\n"
    (ROOT / "tests" / "service" / "jobs" / f"store_{release.commit}.json").write_text(text)


def _command(redis: Redis, key: bytes) -> list[Any]:
    match redis.type(key):
        case b"string":
            return ["SET", key, redis.get(key)]
        case b"list":
            return ["RPUSH", key, *redis.lrange(key, 0, -1)]
        case b"hash":
            return ["HSET", key, *(word for pair in redis.hgetall(key).items() for word in pair)]
        case b"zset":
            members = redis.zrange(key, 0, -1, withscores=True)
            return ["ZADD", key, *(word for member, score in members for word in (score, member))]
        case other:
            raise ValueError(f"{key!r} is a {other!r}, which cannot be recorded yet.")


def _as_json(word: Any) -> Any:
    if not isinstance(word, bytes):
        return word
    try:
        return word.decode()
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(word).decode()}


def record_settings(release: Release) -> None:
    """Fill in the page's form, and press its own button."""
    with sync_playwright() as playwright:
        page = launch(playwright).new_page()
        page.goto(str(release.client.base_url.join("/app")), wait_until="networkidle")
        page.get_by_label("that has ended").check()
        page.evaluate("document.querySelectorAll('details').forEach((each) => { each.open = true; })")
        # The SD is hidden once the endpoint is binary, so it goes first.
        for name, value in ({"sigma": SETTINGS["sigma"]} | SETTINGS).items():
            control = page.locator(f"[name={name}]")
            if not control.is_visible():
                page.locator("[data-task][aria-pressed=false]").click()
            if isinstance(value, bool):
                control.set_checked(value)
            elif control.evaluate("control => control.tagName") == "SELECT":
                control.select_option(value)
            else:
                control.fill(value)

        for index, (shape, texts) in enumerate(CURVES.items()):
            if index:
                page.locator("#add-curve").click()
            curve = page.locator("#curve-list fieldset").last
            curve.locator("select").select_option(shape)
            for label, text in texts.items():
                curve.get_by_role("textbox", name=label, exact=True).fill(text)
        for kind, amount in TARGETS.items():
            page.locator("#add-target").click()
            target = page.locator("#target-list fieldset").last
            target.locator("select").select_option(kind)
            target.locator("input").fill(amount)

        with page.expect_download() as saved:
            page.get_by_role("button", name="Save settings").click()
        saved.value.save_as(release.folder / "settings.json")


PARTS = {"answers": record_answers, "spreads": record_spreads, "store": record_store, "settings": record_settings}


def main(commit: str, program: str, *parts: str) -> None:
    with processes() as started:
        release = Release(commit, serve(started, program=program).client(), started.folder / "data")
        release.folder.mkdir(exist_ok=True)
        for part in parts or PARTS:
            PARTS[part](release)


if __name__ == "__main__":
    main(*sys.argv[1:])
