"""The dashboard: health, then a row for each operator, in the order in which an edge meets them.

    python deploy/grafana/dashboard.py > deploy/grafana/dashboards/nearflow.json

Every ScoreAcct replica reports the whole graph and all the jobs, so those take `max`, not `sum`.
"""

import json

from panels import DATASOURCE, graph, laid_out, stat


def rate(counter):
    return f"rate(nearflow_{counter}[$__rate_interval])"


def quantile(share, histogram, by=None, where=""):
    labels = f"le, {by}" if by else "le"
    buckets = rate(f"{histogram}_bucket{where}")
    return f"histogram_quantile({share}, sum by ({labels}) ({buckets}))"


def latencies(histogram, by):
    name = "{{" + by + "}}"
    return {
        f"{name} median": quantile(0.5, histogram, by),
        f"{name} p99": quantile(0.99, histogram, by),
    }


def events(counter, by):
    """Whole counts for each step of a graph, which `increase` would smear and extrapolate."""
    return f"sum by ({by}) (nearflow_{counter} - nearflow_{counter} offset $__interval > 0)"


def visible(share, stage):
    return quantile(share, "write_to_visible_seconds", where=f'{{stage="{stage}"}}')


def requests(statuses):
    """A probe of /readyz that gets 503 is no failed request: "Ready processes" shows that."""
    return rate(f'http_requests_total{{route!="/readyz", status=~"{statuses}"}}')


APPLIED = "max(" + rate('edges_applied_total{stage="scoreacct"}') + ")"
RECOMPUTES = events("recomputes_total", "cause, outcome")

HEALTH = [
    [
        stat(
            "Ready processes",
            "The processes of each role that can serve. The dataflow needs one of each.",
            "none",
            {"{{role}}": "role:nearflow_ready:sum"},
            colors=[("red", None), ("green", 1)],
        ),
        stat(
            "Alerts",
            "The alerts that are firing. docs/monitoring.md has a remedy for each.",
            "none",
            {
                "{{alertname}}": 'count by (alertname) (ALERTS{alertstate="firing"})'
                ' or on () label_replace(vector(0), "alertname", "None firing", "", "")'
            },
            colors=[("green", None), ("red", 1)],
            text="name",
        ),
    ],
    [
        stat("Edges", "Rows a second that become visible to queries.", "rowsps", {"rows": APPLIED}),
        stat(
            "Write to visible, p99",
            "From a write's arrival until exact queries see it. Blank while nothing is written.",
            "s",
            {"p99": visible(0.99, "scoreacct")},
            colors=[("green", None), ("orange", 1), ("red", 10)],
        ),
        stat(
            "Queries",
            "Queries a second, in both modes.",
            "reqps",
            {"queries": f"sum({rate('query_duration_seconds_count')})"},
        ),
        stat(
            "Query latency, p99",
            "The time to answer, in both modes. Blank while nothing is asked.",
            "s",
            {"p99": quantile(0.99, "query_duration_seconds")},
            colors=[("green", None), ("orange", 1), ("red", 5)],
        ),
        stat(
            "Server errors",
            "Requests a second that got a status of 500 or more.",
            "reqps",
            {"errors": f"sum({requests('5..')})"},
            colors=[("green", None), ("red", 0.001)],
        ),
        stat("Epoch", "Rises with each recompute.", "none", {"epoch": "max(nearflow_epoch)"}),
    ],
    [
        graph(
            "Live precision",
            "The share of the true top 10 that fast finds, on sampled pages. It sinks as the graph"
            " drifts from its partitioning. A fall below the threshold triggers a recompute.",
            "percentunit",
            {
                "precision": "avg(nearflow_precision_ratio)",
                "threshold": "max(nearflow_precision_threshold_ratio)",
            },
            limit="threshold",
            max=1,
        ),
        graph(
            "Lag",
            "Messages that wait for each stage's slowest process. The first stage to rise is the"
            " bottleneck.",
            "short",
            {"{{stage}}": "stage:nearflow_lag_messages:max"},
        ),
    ],
    [
        graph(
            "Write to visible by stage, p99",
            "From a write's arrival until each stage is done with it. SubGraph gathers updates for"
            " half a second.",
            "s",
            {"{{stage}}": quantile(0.99, "write_to_visible_seconds", "stage")},
        ),
        graph(
            "Processor",
            "The use of each process, and of its jobs and METIS, where 100% is one core.",
            "percentunit",
            {
                "{{service}} {{instance}}": "rate(process_cpu_seconds_total[$__rate_interval])"
                " and nearflow_ready",
                "{{service}} {{instance}} children": rate("children_cpu_seconds_total") + " > 0",
            },
        ),
        graph(
            "Memory",
            "The resident memory of each process, and of its jobs and METIS.",
            "bytes",
            {
                "{{service}} {{instance}}": "process_resident_memory_bytes and nearflow_ready",
                "{{service}} {{instance}} children": "nearflow_children_resident_memory_bytes > 0",
            },
        ),
    ],
    [
        graph(
            "Memory budget",
            "The share of its budget that each process has used. At 100% it refuses writes.",
            "percentunit",
            {"{{service}} {{instance}}": "nearflow_memory_used_ratio"},
        ),
        graph(
            "Bytes a pair",
            "What the graph's arrays take for each distinct pair, not counting room to grow.",
            "bytes",
            {"bytes a pair": "max(nearflow_graph_pair_bytes)"},
        ),
    ],
]

HTTP = [
    [
        graph(
            "Requests",
            "Requests a second, by status. 499 is a caller who hung up before the answer.",
            "reqps",
            {"{{status}}": f"sum by (status) ({requests('.+')}) > 0"},
        ),
        graph(
            "Failed requests",
            "Requests a second that failed. 401 is a wrong token, 503 is overload or a position"
            " that was not reached, and 507 is the disk. The server's log has the causes.",
            "reqps",
            {"{{status}} {{route}}": f"sum by (status, route) ({requests('[45]..')}) > 0"},
            noValue="None in this range",
        ),
        graph(
            "Connections",
            "The connections that each process has open.",
            "none",
            {"{{service}} {{instance}}": "nearflow_http_connections"},
            decimals=0,
        ),
        graph(
            "Dropped connections",
            "Idle or slow callers a second who missed a deadline, or had to make room for others.",
            "ops",
            {"{{reason}}": f"sum by (reason) ({rate('http_connections_dropped_total')})"},
        ),
    ]
]

SOURCE = [
    [
        graph(
            "Edges received",
            "Rows a second that passed the checks.",
            "rowsps",
            {"received": f"sum({rate('edges_received_total')})"},
        ),
        graph(
            "Edges rejected or dropped",
            "Bad rows a second, each of which refused its whole request or message: the reason is"
            " in the HTTP answer, or in the rejected topic. And rows too old for the window.",
            "rowsps",
            {
                "rejected": f"sum({rate('edges_rejected_total')})",
                "too old": f"max({rate('edges_dropped_total')})",
            },
        ),
    ]
]

SPLIT = [
    [
        graph(
            "Edges applied",
            "Rows a second that Split applies to the whole graph and routes to partitions.",
            "rowsps",
            {"applied": "max(" + rate('edges_applied_total{stage="split"}') + ")"},
        ),
        graph(
            "Graph size",
            "Users and items that have an edge, and distinct pairs.",
            "short",
            {
                "{{side}}s": "max by (side) (nearflow_graph_nodes)",
                "edges": "max(nearflow_graph_edges)",
            },
        ),
        graph(
            "Partition sizes",
            "Members of the smallest, the median and the largest partition.",
            "short",
            {"{{statistic}}": "max by (statistic) (nearflow_partition_members)"},
        ),
        graph(
            "Cut and imbalance",
            "The share of two-step paths that leave their partition, and how far the largest"
            " partition is above the mean. Lower is better for both.",
            "percentunit",
            {
                "cut": "max(nearflow_cut_ratio)",
                "imbalance": "max(nearflow_partition_imbalance_ratio) - 1",
            },
        ),
    ],
    [
        graph(
            "Recomputes",
            "Recomputes that ended, by cause and outcome. A failure leaves the old epoch in place.",
            "none",
            {"{{cause}}, {{outcome}}": RECOMPUTES},
            style="points",
            decimals=0,
            noValue="None in this range",
        ),
        graph(
            "Recompute phases",
            "The mean time to list the members, project them, cut with METIS and switch epochs.",
            "s",
            {
                "{{phase}}": events("recompute_phase_duration_seconds_sum", "phase")
                + " / "
                + events("recompute_phase_duration_seconds_count", "phase")
            },
            style="points",
            noValue="None in this range",
        ),
        graph(
            "Snapshots",
            "Snapshots that ended, by outcome.",
            "none",
            {"{{outcome}}": events("snapshots_total", "outcome")},
            style="points",
            decimals=0,
            noValue="None in this range",
        ),
        graph(
            "Snapshot age",
            "How long the newest snapshot has been out of date. A restart replays that much.",
            "s",
            {"age": "max(nearflow_snapshot_age_seconds)"},
        ),
    ],
]

ON_WORKERS = ' and on (job, instance) nearflow_role_info{role="subgraph"}'
SUBGRAPH = [
    [
        graph(
            "Partitions held",
            "Each worker's partitions. Together they should match the epoch's.",
            "none",
            {
                "{{instance}}": "nearflow_subgraph_partitions" + ON_WORKERS,
                "in the epoch": "max(nearflow_partitions)",
            },
            decimals=0,
        ),
        graph(
            "Core updates",
            "Updates of a core matrix a second. FSU adjusts it, and BB_LIN builds it anew.",
            "ops",
            {"{{method}}": f"sum by (method) ({rate('core_update_duration_seconds_count')})"},
        ),
        graph(
            "Core update time",
            "The time for one update, by method.",
            "s",
            latencies("core_update_duration_seconds", "method"),
        ),
        graph(
            "Core memory",
            "Each worker's core matrices. They grow with the square of a partition's size.",
            "bytes",
            {"{{instance}}": "nearflow_core_bytes" + ON_WORKERS},
        ),
    ]
]

SCOREACCT = [
    [
        graph(
            "Query rate",
            "Queries a second, by mode. The samples for live precision are not counted.",
            "reqps",
            {"{{mode}}": f"sum by (mode) ({rate('query_duration_seconds_count')})"},
        ),
        graph(
            "Query latency",
            "The time to answer, by mode.",
            "s",
            latencies("query_duration_seconds", "mode"),
        ),
        graph(
            "Errors and partial answers",
            "Queries a second that got an error, and fast answers that lacked a partition.",
            "reqps",
            {
                "{{mode}} {{code}}": f"sum by (mode, code) ({rate('query_errors_total')}) > 0",
                "partial": f"sum({rate('partial_answers_total')})",
            },
        ),
    ],
    [
        graph(
            "Query queue",
            "Reads that are waiting or being answered, in the fullest process.",
            "none",
            {"{{queue}}": "max by (queue) (nearflow_query_queue_depth)"},
            decimals=0,
        ),
        graph(
            "Refused and dropped",
            "Reads a second that found their queue full, and those whose caller hung up first.",
            "reqps",
            {
                "{{queue}} refused": f"sum by (queue) ({rate('queries_refused_total')})",
                "dropped": f"sum({rate('queries_dropped_total')})",
            },
        ),
    ],
]

JOBS = [
    [
        graph(
            "Jobs in hand",
            "Jobs that are waiting or running.",
            "none",
            {"{{state}}": 'max by (state) (nearflow_jobs{state=~"queued|running"})'},
            decimals=0,
        ),
        graph(
            "Jobs ended",
            "The finished jobs that the server remembers, by how they ended.",
            "none",
            {"{{state}}": 'max by (state) (nearflow_jobs{state!~"queued|running"})'},
            decimals=0,
        ),
    ]
]

ROWS = {
    "Health": HEALTH,
    "HTTP: takes requests": HTTP,
    "Source: checks edges": SOURCE,
    "Split: holds the graph and partitions it": SPLIT,
    "SubGraph: keeps each partition's core matrix current": SUBGRAPH,
    "ScoreAcct: answers queries": SCOREACCT,
    "Jobs: runs batch work": JOBS,
}

RECOMPUTE_MARKS = {
    "name": "Recomputes",
    "datasource": DATASOURCE,
    "enable": True,
    "iconColor": "purple",
    "expr": RECOMPUTES,
    "step": "5s",
    "titleFormat": "Recompute {{outcome}}",
    "textFormat": "Cause: {{cause}}",
}

DASHBOARD = {
    "uid": "nearflow",
    "title": "nearflow",
    "description": "Source → Split → SubGraph → ScoreAcct, and the jobs beside them.",
    "schemaVersion": 41,
    "editable": False,
    "graphTooltip": 1,  # One crosshair for all panels.
    "refresh": "5s",
    "time": {"from": "now-15m", "to": "now"},
    "annotations": {"list": [RECOMPUTE_MARKS]},
    "panels": list(laid_out(ROWS)),
}

if __name__ == "__main__":
    print(json.dumps(DASHBOARD, indent=2))
