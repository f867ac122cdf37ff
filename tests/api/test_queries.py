"""The richer queries, the same through `Engine`, `Client` and the command line."""

import json

import pytest
from commands import run, run_json
from oracle import Oracle, assert_promise
from servers import served_engine

from nearflow import BadInput, Client, Engine, Match, UnknownSeed, Via

EDGES = [
    ("ann", "Green tea", 1),
    ("ann", "a:2", 3),
    ("bob", "a:2", 1),
    ("bob", "Straße", 2),
    ("bob", "Grebe", 9),
    ("Greta", "Green tea", 1),
]


@pytest.fixture(scope="module")
def url():
    with served_engine() as url, Client(url) as client:
        client.add(EDGES)
        yield url


@pytest.fixture(scope="module", params=["engine", "client"])
def graph(request, url):
    with Engine() if request.param == "engine" else Client(url) as graph:
        if request.param == "engine":
            graph.add(EDGES)
        yield graph


def test_weights_exclusions_and_explanations_reach_the_walk(graph):
    truth = Oracle(EDGES).scores({("item", "a:2"): 0.25, ("user", "ann"): 1}, "item")
    query = {"item": {"a:2": 0.25}, "user": "ann", "exclude": "Grebe", "unseen": True}
    answer = graph.top(**query, explain=True)
    assert_promise(answer.results, {"Straße": truth["Straße"]}, 10)
    assert answer.results[0].via == [Via("bob", 1.0)]
    assert graph.top(**query).results[0].via is None
    assert graph.top_many([query | {"explain": True}]) == [answer]


def test_one_bad_query_spoils_no_other(graph):
    queries = [{"item": "grebe"}, {"user": "ann", "k": 0}, {"user": "ann"}, {"colour": 1}, 7]
    unknown, bad, good, *malformed = graph.top_many(queries)
    assert [match.id for match in unknown.suggestions] == ["Grebe"]
    assert [type(error) for error in (bad, *malformed)] == [BadInput] * 3
    assert good == graph.top(user="ann")
    assert graph.top_many([]) == []


def test_a_batch_may_be_longer_than_one_request(graph):
    users = ["ann", "nobody", "bob"] * 70
    answers = graph.top_many({"user": user} for user in users)
    assert [type(answer) for answer in answers[1::3]] == [UnknownSeed] * 70
    for at in (0, 2):
        best = graph.top(user=users[at]).results[0].id
        assert [answer.results[0].id for answer in answers[at::3]] == [best] * 70


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        *(({"item": {"Grebe": w}}, "weight") for w in (0, -1, "2", float("nan"), True, 10**400)),
        ({"explain": 11}, "explain"),
        ({"unseen": "no"}, "unseen"),
        ({"exclude": range(1001)}, "limit is 1,000"),
        ({"exclude": [None]}, "excluded item"),
    ],
)
def test_a_bad_option_is_named(graph, keywords, cause):
    with pytest.raises(BadInput, match=cause):
        graph.top(user="ann", **keywords)


def test_search_ignores_case_and_puts_the_busiest_first(graph):
    found = [Match("Green tea", "item", 2), Match("Grebe", "item", 1), Match("Greta", "user", 1)]
    assert graph.search("gRE").results == found
    assert graph.search("gre", side="user").results == found[2:]
    assert graph.search("STRASS").results == [Match("Straße", "item", 1)]
    assert graph.search("", k=1).results == [Match("bob", "user", 3)]


@pytest.mark.parametrize(
    ("seed", "offered", "message"),
    [
        ("green_TEA", ["Green tea"], "did you mean 'Green tea'"),
        ("Geren te", ["Green tea"], "did you mean 'Green tea'"),
        ("ann", ["ann"], "exists as a user"),
        ("Coffee", [], "no item 'Coffee'$"),
    ],
)
def test_an_unknown_seed_comes_with_close_matches(graph, seed, offered, message):
    with pytest.raises(UnknownSeed, match=message) as caught:
        graph.top(item=seed)
    assert [match.id for match in caught.value.suggestions] == offered


def test_the_commands_take_the_same_options(url):
    top = "top", "--url", url, "--item", "a:2", "--user", "ann"
    options = "--item-weight", 0.25, "--unseen", "--exclude", "Grebe"
    truth = Oracle(EDGES).scores({("item", "a:2"): 0.25, ("user", "ann"): 1}, "item")
    expected = {"id": "Straße", "score": pytest.approx(truth["Straße"], rel=1e-3)}
    assert run_json(*top, *options)["results"] == [expected]
    assert "100% bob" in run(*top, "--explain", *options).stdout
    assert "one item weight for each" in run(*top, *options, "--item-weight", 1).stderr
    error = json.loads(run(*top, "--item", "grebe", "--json").stdout)["error"]
    assert error["suggestions"] == [{"id": "Grebe", "side": "item", "degree": 1}]
    assert run("search", "gre", "--side", "user", "--url", url).stdout.split()[-3] == "Greta"
