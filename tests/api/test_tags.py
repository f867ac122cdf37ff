"""Tags and the ranking options, the same through Python, HTTP, the command line and Kafka."""

import json
from contextlib import ExitStack, closing

import msgspec
import pytest
from clusters import eventually, running, send, until_ready
from commands import run, run_json, serve
from servers import connect, get, post, served_engine

from nearflow import BadInput, Client, Conflict, Engine, TooLarge

EDGES = [
    {"user": "ann", "item": "Tea"},
    {"user": "ann", "item": "Main Page", "weight": 3},
    {"user": "ann", "item": "Oolong", "item_tags": ["leaf"]},
    {"user": "bob", "item": "Main Page", "weight": 9, "user_tags": "bot"},
    {"user": "bob", "item": "Tea"},
    {"user": "cy", "item": "Soap", "weight": 2},
]
TAGS = [{"item": "Main Page", "tags": ["meta"]}, {"item": "Soap", "tags": ["leaf", 7]}]
CASES = [
    ({}, ["Main Page", "Oolong"]),
    ({"discount": 1, "restart": 0.5}, ["Oolong", "Main Page"]),
    ({"not_tag": "meta"}, ["Oolong"]),
    ({"tag": "leaf", "fallback": "popular"}, ["Oolong", "Soap"]),
    ({"tag": "unheard of"}, []),
    ({"among": "Oolong"}, ["Oolong"]),
    ({"min_overlap": 2}, ["Main Page"]),
    ({"to": "user", "not_tag": "bot"}, ["ann"]),
]


def ids(answer):
    return [result["id"] for result in msgspec.to_builtins(answer)["results"]]


@pytest.fixture(scope="module")
def url():
    with served_engine() as url, Client(url) as client:
        client.tag(TAGS)
        client.add(EDGES)
        yield url


@pytest.fixture(params=["engine", "client", "kafka"])
def graph(request):
    with ExitStack() as stack:
        if request.param == "engine":
            graph = stack.enter_context(Engine())
        elif request.param == "client":
            graph = stack.enter_context(Client(stack.enter_context(served_engine())))
        else:
            until_ready(url := stack.enter_context(running(request.getfixturevalue("kafka"))))
            graph = stack.enter_context(Client(url))
        yield graph


def test_every_option_works_alone_in_a_batch_and_in_a_watch(graph):
    assert graph.tag(TAGS).accepted == 2
    graph.add(EDGES)
    for mode in ("exact", "fast"):
        queries = [{"item": "Tea", "mode": mode, **options} for options, _ in CASES]
        wanted = [found for _, found in CASES]
        assert [ids(graph.top(**query)) for query in queries] == wanted
        assert list(map(ids, graph.top_many(queries))) == wanted
    assert ids(graph.top(item="Tea", among=[])) == []
    assert graph.search("soap").results[0].tags == ["7", "leaf"]
    with closing(graph.watch(item=["Tea", "Jam"], tag="leaf", unknown="skip")) as answers:
        first = next(answers)
        assert (ids(first), first.skipped) == (["Oolong"], ["Jam"])
        graph.tag([{"item": "Oolong", "tags": []}, {"item": "Main Page", "tags": "leaf"}])
        assert ids(next(answers)) == ["Main Page"]


def test_any_kafka_producer_can_tag_with_an_edge(kafka):
    with running(kafka) as url:
        send(kafka, kafka.topic("edges"), 0, *(json.dumps(edge).encode() for edge in EDGES))
        eventually(lambda: get(url, "/v1/stats")[1].get("edges") == len(EDGES))
        assert ids(get(url, "/v1/top?item=Tea&tag=leaf")[1]) == ["Oolong"]


def test_the_command_line_asks_a_server_and_a_file_alike(url, tmp_path):
    rows = EDGES + [
        {"user": "-", "weight": 0, "item": t["item"], "item_tags": t["tags"]} for t in TAGS
    ]
    (tmp_path / "edges").write_text(json.dumps(rows))
    options = "--discount", 1, "--restart", 0.5, "--tag", "leaf", "--fallback", "popular"
    asked = "top", "--item", "Tea", "--item", "Jam", "--unknown", "skip", *options
    served, alone = run_json(*asked, "--url", url), run_json(*asked, "--file", tmp_path / "edges")
    assert served["skipped"] == alone["skipped"] == ["Jam"]
    assert served["results"][0]["score"] == pytest.approx(alone["results"][0]["score"], 2e-3)
    assert served["results"][1] == {"id": "Soap", "score": 0, "fallback": True}
    shown = run(*asked, "--url", url)
    assert "popular" in shown.stdout and "Skipped unknown seeds: 'Jam'" in shown.stderr


def test_a_plain_answer_has_no_new_field_and_a_misspelt_option_is_named(url):
    status, plain = get(url, "/v1/top?item=Tea")
    assert (status, list(plain)) == (200, ["results", "mode", "position", "partial"])
    assert list(plain["results"][0]) == ["id", "score"]
    assert get(url, "/v1/top?item=Tea&discuont=1&discuont=2")[1] == plain | {
        "ignored": ["discuont"]
    }
    assert get(url, "/v1/top?user=ann&min_overlap=9&x=")[1]["ignored"] == ["x", "min_overlap"]
    with connect(url) as connection:
        connection.request("GET", "/v1/watch?item=Tea&tags=leaf")
        stream = connection.getresponse()
        assert stream.readline() == b"event: top\n"
        assert json.loads(stream.readline().removeprefix(b"data: "))["ignored"] == ["tags"]


@pytest.mark.parametrize(
    "option",
    [
        "discount=2",
        "discount=nan",
        "restart=0",
        "restart=1",
        "min_overlap=-1",
        "unknown=drop",
        "fallback=any",
        "tag=",
        "tag=%00",
        "among=&among=Tea",
    ],
)
def test_a_bad_option_is_refused_by_name(url, option):
    status, refusal = get(url, f"/v1/top?item=Tea&{option}")
    assert status == 400 and option.partition("=")[0] in refusal["error"]["message"]


@pytest.mark.parametrize(
    ("entry", "status", "reason"),
    [
        ({"item": "Tea"}, 400, "tags is missing"),
        ({"item": "Tea", "user": "ann", "tags": []}, 400, "either item or user"),
        ({"item": "", "tags": []}, 400, "item is empty"),
        ({"item": "Tea", "tags": [None]}, 400, "a tag must be a non-empty string"),
        ({"item": "Tea", "tags": ["a\x1fb"]}, 400, "control character"),
        ({"item": "Tea", "tags": ["é" * 128]}, 413, "256 bytes"),
        ({"item": "Tea", "tags": list(range(1001))}, 413, "1,001 tags"),
    ],
)
def test_a_bad_entry_refuses_the_whole_request(url, entry, status, reason):
    answer = post(url, "/v1/tags", [{"item": "Oolong", "tags": []}, entry])
    assert answer[0] == status and answer[1]["error"]["message"].startswith("row 2: ")
    assert reason in answer[1]["error"]["message"]
    assert ids(get(url, "/v1/top?item=Tea&tag=leaf")[1]) == ["Oolong"]


def test_an_edges_tags_are_checked_and_count_for_its_idempotency_key():
    with served_engine() as url, Client(url) as client:
        with pytest.raises(BadInput, match="row 1: a tag must be"):
            client.add([{"user": "a", "item": "b", "item_tags": {"x": 1}}])
        with pytest.raises(TooLarge, match="among has 10,001 ids"):
            client.top(item="b", among=range(10_001))
        for tag, status in (("x", 200), ("x", 200), ("y", Conflict.status)):
            edge = {"user": "a", "item": "b", "item_tags": [tag]}
            assert post(url, "/v1/edges", [edge], {"Idempotency-Key": "k"})[0] == status


def test_tags_and_the_default_discount_hold_after_a_kill_and_after_a_snapshot(tmp_path):
    (tmp_path / "tags.csv").write_text("page,tags\nMain Page,meta\nLater,meta\n")
    with serve("--data", tmp_path / "data", "--discount", 1, "--restart", 0.5) as (_, url):
        post(url, "/v1/edges", EDGES)
        assert run_json("tag", tmp_path / "tags.csv", "--url", url) == {
            "accepted": 2,
            "position": 7,
        }
        assert ids(get(url, "/v1/top?item=Tea")[1]) == ["Oolong", "Main Page"]
        assert ids(get(url, "/v1/top?item=Tea&discount=0")[1]) == ["Main Page", "Oolong"]
    with Engine(data=tmp_path / "data") as engine:
        assert ids(engine.top(item="Tea", tag="meta")) == ["Main Page"]
    with Engine(data=tmp_path / "data") as engine:
        engine.add([("ann", "Later")])
        assert ids(engine.top(item="Tea", tag="meta")) == ["Main Page", "Later"]
        assert ids(engine.top(item="Tea", tag="leaf")) == ["Oolong"]
