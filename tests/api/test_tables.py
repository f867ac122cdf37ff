"""Tables, matrices and graphs go in, and tables and matrices come out."""

import io
from datetime import UTC, datetime

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from servers import served_engine

from nearflow import Answers, BadInput, Client, Engine, Outcome, UnknownJob
from nearflow.formats.output.tables import write_table
from nearflow.results import output_table

COLUMNS = {"user": ["ann", "ann", "bob"], "item": ["7", "Tea", "Tea"], "weight": [1, 2, 3]}
EDGES = {("ann", "7"): 1, ("ann", "Tea"): 2, ("bob", "Tea"): 3}
NOON = datetime(2024, 1, 31, 12, tzinfo=UTC)


@pytest.fixture
def engine():
    with Engine() as engine:
        yield engine


@pytest.fixture(params=["engine", "client"])
def graph(request):
    if request.param == "engine":
        yield request.getfixturevalue("engine")
    else:
        with served_engine() as url, Client(url) as client:
            yield client


def edges_of(graph):
    return {(row["user"], row["item"]): row["weight"] for row in graph.edges().to_pylist()}


def bipartite(kind=nx.Graph):
    graph = kind()
    graph.add_nodes_from(["Tea", 7, "Unsold"], bipartite=1)
    graph.add_nodes_from(["ann", "bob"], bipartite=0)
    graph.add_edges_from([(7, "ann"), ("ann", "Tea", {"weight": 2}), ("Tea", "bob", {"weight": 3})])
    return graph


TABLES = {
    "pandas": lambda: pd.DataFrame(COLUMNS, index=[9, 9, 4]),
    "named index": lambda: pd.DataFrame(COLUMNS).set_index(["user", "item"]),
    "index kept as a column": lambda: pd.DataFrame(COLUMNS).set_index("user", drop=False),
    "categorical": lambda: pd.DataFrame(COLUMNS).astype("category"),
    "nullable": lambda: pd.DataFrame(COLUMNS).convert_dtypes(),
    "arrow-backed": lambda: pd.DataFrame(COLUMNS).convert_dtypes(dtype_backend="pyarrow"),
    "mixed": lambda: pd.DataFrame({**COLUMNS, "item": [7.0, "Tea", "Tea"], 5: [{}, 1j, pd.NA]}),
    "polars": lambda: pl.DataFrame(COLUMNS),
    "lazy": lambda: pl.LazyFrame(COLUMNS).cast({"weight": pl.Int128}),
    "enum": lambda: pl.DataFrame(COLUMNS).cast(
        {"user": pl.Categorical, "item": pl.Enum(["Tea", "7"])}
    ),
    "arrow": lambda: pa.table(COLUMNS),
    "record batch": lambda: pa.record_batch(COLUMNS),
    "stream": lambda: pa.table(COLUMNS).to_reader(1),
    "networkx": bipartite,
    "directed multigraph": lambda: bipartite(nx.MultiDiGraph),
}


@pytest.mark.parametrize("kind", TABLES)
def test_every_kind_of_table_gives_the_same_graph(engine, kind):
    assert engine.add(TABLES[kind]()).accepted == 3
    assert edges_of(engine) == EDGES
    assert engine.load(TABLES[kind]()).accepted == 3
    assert edges_of(engine) == {pair: 2 * weight for pair, weight in EDGES.items()}


@pytest.mark.parametrize("method", ["add", "load"])
def test_keywords_name_the_columns(graph, method):
    frame = pd.DataFrame(COLUMNS).set_axis(["a", "b", "c"], axis=1)
    getattr(graph, method)(frame, user_column="a", item_column="b", weight_column="c")
    assert edges_of(graph) == EDGES
    assert getattr(graph, method)(pd.DataFrame(COLUMNS).head(0)).accepted == 0


@pytest.mark.parametrize("method", ["add", "load"])
def test_a_bad_row_deep_in_a_table_adds_nothing(graph, method):
    frame = pd.DataFrame({"user": pd.array([*range(70_000), None], "Int64"), "item": "Tea"})
    with pytest.raises(BadInput, match="the table: row 70001: user is empty"):
        getattr(graph, method)(frame)
    assert graph.stats().edges == 0


@pytest.mark.parametrize(
    "times",
    [
        pd.Series([NOON]).dt.tz_convert("Asia/Tokyo"),
        pd.Series([NOON]).dt.tz_localize(None).astype("datetime64[ns]"),
        pd.Series(["2024-01-31T13:00:00+01:00"]),
    ],
)
def test_a_time_is_the_same_moment_in_any_zone(times):
    frame = pd.DataFrame({"user": "ann", "item": "Tea", "time": times})
    for table in (frame, pl.from_pandas(frame)):
        with Engine(window="1d") as engine:
            engine.load(table)
            assert engine.stats().now == NOON.timestamp()


@pytest.mark.parametrize("kind", ["file", "table"])
@pytest.mark.parametrize(
    ("keywords", "users"),
    [
        ({"namespace": 0}, {"ann", "cy"}),
        ({"namespaces": [0, 1]}, {"ann", "bob", "cy"}),
        ({"where": {"shop": ["north", "south"]}}, {"ann", "bob"}),
        ({"where": "shop=north"}, {"ann"}),
        ({"since": NOON}, {"bob", "cy"}),
        ({"since": "2024-01-31", "until": NOON.timestamp() + 1}, {"bob"}),
        ({"user_column": 4}, {"north", "south", "west"}),
    ],
)
def test_load_takes_the_input_flags_in_pythons_forms(engine, tmp_path, kind, keywords, users):
    log = pd.DataFrame({"user": ["ann", "bob", "cy"], "page": "Tea", "namespace": [0, 1, 0]})
    log["shop"], log["time"] = ["north", "south", "west"], pd.date_range(NOON, periods=3).shift(-1)
    log.to_csv(path := tmp_path / "log.csv", index=False)
    engine.load(path if kind == "file" else log, **keywords)
    assert {user for user, _ in edges_of(engine)} == users


def test_a_misspelt_input_flag_is_named(engine):
    with pytest.raises(TypeError, match="did you mean 'namespace'"):
        engine.load(pd.DataFrame(COLUMNS), namspace=0)


def test_lists_in_a_column_are_tags(engine):
    engine.add(pl.DataFrame({"user": ["ann"], "item": ["Tea"], "item_tags": [["hot", "wet"]]}))
    engine.add(pd.DataFrame({"user": "bob", "item": ["Jam", "Bun"], "item_tags": [["a"], "b|c"]}))
    tags = {row["item"]: row["item_tags"] for row in engine.edges().to_pylist()}
    assert tags == {"Tea": ["hot", "wet"], "Jam": ["a"], "Bun": ["b", "c"]}


def test_plain_rows_are_still_rows_whatever_holds_them(engine):
    engine.add(pd.Series([("ann", "Tea")]))
    engine.add(pl.Series([{"user": "ann", "item": "Tea"}]))
    engine.add(np.array([["ann", "Tea"]]))
    engine.add(pd.DataFrame({"a": ["ann"], "b": ["Tea"]}).itertuples(index=False))
    assert edges_of(engine) == {("ann", "Tea"): 4}


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.dok_array])
def test_a_matrix_comes_back_as_it_went_in(graph, kind):
    dense = np.random.default_rng(1).integers(0, 3, (6, 9))
    users, items = list("abcdef"), np.arange(1, 10)
    assert graph.load(kind(dense), users=users, items=items).accepted == np.count_nonzero(dense)
    matrix = graph.matrix()
    assert (matrix.users, matrix.items) == (users, list(map(str, items)))
    assert (matrix.weights.toarray() == dense).all()


def test_without_ids_a_matrix_goes_by_its_numbers(engine):
    assert engine.matrix().weights.shape == (0, 0)
    engine.add(sparse.coo_array(([-1, 3, 0], ([1, 1, 0], [2, 2, 0]))))
    assert edges_of(engine) == {("1", "2"): 2}


def with_edge(one, other):
    graph = bipartite()
    graph.add_edge(one, other)
    return graph


@pytest.mark.parametrize(
    ("edges", "keywords", "cause"),
    [
        (sparse.eye_array(2), {"users": ["a"]}, "2 rows, but there are 1 users"),
        (sparse.eye_array(2), {"items": [1, "1"]}, "2 items have the id '1'"),
        (sparse.eye_array(2), {"items": "ab"}, "items must be a list"),
        (sparse.csr_array([[0, np.nan]]), {}, r"nan at \[0, 1\]"),
        (sparse.csr_array([[1j]]), {}, "real numbers"),
        (with_edge("ann", "bob"), {}, "joins two users"),
        (with_edge("ann", "Jam"), {}, "'Jam' has no `bipartite`"),
        (pa.table(COLUMNS), {"users": ["a"]}, "sparse matrix only"),
        (pa.chunked_array([[1]]), {}, "cannot be read through Arrow"),
        (pd.DataFrame({"user": ["\ud800"], "item": 1}, dtype=object), {}, "row 1: .* Unicode"),
        ([("ann", "Tea")], {"user_column": "a"}, "an option for tables"),
    ],
)
def test_what_cannot_be_read_is_named(engine, edges, keywords, cause):
    with pytest.raises(BadInput, match=cause):
        engine.add(edges, **keywords)


def test_answers_are_tables(graph):
    graph.add(pa.table(COLUMNS))
    answer = graph.top(item="Tea", explain=1)
    (result,) = answer.results
    via = [{"id": "ann", "share": 1.0}]
    assert pa.table(answer).to_pylist() == [{"id": "7", "score": result.score, "via": via}]
    assert pl.DataFrame(graph.neighbours(item="Tea")).rows() == [("bob", 3), ("ann", 2)]
    assert graph.search("b").to_pandas().to_numpy().tolist() == [["bob", "user", 1]]
    empty = graph.top(item="Tea", exclude=7).to_polars()
    assert (len(empty), dict(empty.schema)) == (0, {"id": pl.String, "score": pl.Float64})


def test_a_batch_is_a_list_and_a_table_that_shows_its_errors(graph):
    graph.add(pa.table(COLUMNS))
    answers = graph.top_many([{"item": "Jam"}, {"user": "bob"}])
    assert isinstance(answers, Answers) and answers == [answers[0], answers[1]]
    assert answers.to_polars().drop("score").rows() == [
        (0, None, None, "the graph has no item 'Jam'"),
        (1, 1, "Tea", None),
        (1, 2, "7", None),
    ]
    assert pa.RecordBatchReader.from_stream(answers).read_all() == answers.to_arrow()


@pytest.mark.parametrize("format", ["csv", "tsv", "json", "jsonl", "parquet"])
def test_the_output_of_a_job_is_read_back_unchanged(format):
    ids = ["007", "=1+1", "@home", "'tis", "NA", "-5", 'a,"b"\nc', " x"]
    columns = {"id": ids, "distance": [None, *map(float, range(7))], "clusters": ["1", ""] * 4}
    counts = {"induced": ["3"] * 8, "subgraphs": [str(2**70)] * 8}
    write_table(pa.table(columns | counts), out := io.BytesIO(), format)
    outcome = Outcome(id="a", command="job", status="done", params={"format": format})
    assert output_table(outcome, out.getvalue()).to_pydict() == {
        **columns,
        **counts,
        "induced": [3] * 8,
    }


def test_a_generated_graph_has_a_source_and_a_target():
    table = output_table(Outcome(id="a", command="job", status="done"), b"0 1\n1 2\n")
    assert table.to_pydict() == {"source": ["0", "1"], "target": ["1", "2"]}


def test_pairs_count_their_shared_neighbours_in_numbers(engine):
    engine.add(pd.DataFrame(COLUMNS))
    assert engine.job_output(engine.job("top", pairs=1).id)["shared"].to_pylist() == [1]


def test_an_unknown_job_has_no_output(graph):
    with pytest.raises(UnknownJob):
        graph.job_output("never")


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ({"count": 3}, "ignores the key 'count', which load would read as the weight"),
        ({"timestamp": 1_700_000_000}, "'timestamp', which load would read as the time"),
        ({"user": "ann "}, "keeps the spaces around the id 'ann '"),
        ({"item_tags": ["a", "b|c"]}, "takes 'b|c' as one tag"),
        ({"time": 20240131}, "reads the time 20240131 as seconds"),
        ({"colour": "red", "count": 3, "weight": 1}, None),
    ],
)
def test_add_warns_once_of_rows_that_load_would_read_otherwise(engine, caplog, row, warning):
    for _ in range(2):
        engine.add([{"user": "ann", "item": "Tea", **row}])
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)
    assert engine.stats().weight == 2


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ([("a", "x", -1, 20), ("a", "x", 1, 10), ("b", "x", 1, 20)], "not in time order"),
        ([*((n, "x", 1, n) for n in range(99)), ("b", "x", 1, 10**7)], "jump ahead"),
    ],
)
def test_add_warns_if_load_would_sort_or_settle(engine, caplog, rows, warning):
    engine.add(rows)
    with Engine(window="1d") as added, Engine(window="1d") as loaded:
        loaded.load(pd.DataFrame(rows, columns=["user", "item", "weight", "time"]))
        assert not caplog.messages
        added.add(rows)
        assert edges_of(added) != edges_of(loaded)
    assert [warning in message for message in caplog.messages] == [True]
