import subprocess
import sys
from contextlib import closing

from numba import njit

from nearflow.services import warmup

WORK = """
import gc
from numba.core.dispatcher import Dispatcher
from nearflow import Engine
from nearflow.loadgen.wiki import generate

def compiled():
    kernels = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    ours = (each for each in kernels if each.__module__.startswith("nearflow"))
    return {(each.__name__, str(types)) for each in ours for types in each.signatures}

import nearflow.algorithms.exact.solver, nearflow.algorithms.exact.sweep
nearflow.algorithms.exact.solver.LARGE = nearflow.algorithms.exact.sweep.ENTRIES_PER_THREAD = 1000
days = generate(300, 2000, 6000, seed=1)
rows = [row for day in days for row in zip(day.users.to_pylist(), day.items.to_pylist())]
engines = Engine(partitions=3), Engine(partitions=1), Engine(window=1e9, half_life=1e9)
before = compiled()
for engine in engines:
    for part in (rows[:4000], rows[4000:], [(*row, -1) for row in rows[-50:]]):
        engine.add(part)
        for seeds in ({"item": rows[0][1]}, {"user": [rows[0][0], rows[9][0]]}):
            for mode in ("exact", "fast"):
                for to in ("user", "item"):
                    engine.top(**seeds, mode=mode, to=to, explain=True)
                    engine.top(**seeds, mode=mode, to=to, k=5000, unseen=True)
        engine.top_many([{"item": row[1], "to": to} for row in rows[:5] for to in ("user", "item")])
        engine.recompute()
    engine.search(rows[0][1][:2])
    engine.close()
print(len(before), sorted(compiled() - before))
"""


def test_nothing_is_compiled_once_an_engine_has_started():
    done = subprocess.run([sys.executable, "-c", WORK], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    warm, later = done.stdout.split(maxsplit=1)
    assert int(warm) > 30 and later.strip() == "[]"


def test_a_child_is_started_only_for_a_kernel_that_is_not_in_the_cache(monkeypatch):
    warmup.warm_up()
    started = []
    monkeypatch.setattr(warmup, "CORES", 2)
    monkeypatch.setattr(warmup.Compilers, "start", lambda _, *steps: started.append(steps))
    warmup.warm_up.__wrapped__()
    assert started == []

    monkeypatch.setattr(warmup, "_exact", lambda: [njit(lambda: 1)(), njit(lambda: 2)()])
    warmup.warm_up.__wrapped__()
    assert started == [(warmup._sweeps, warmup._shared_sweeps, warmup._cores)]


def test_a_child_can_take_its_steps_in_a_new_process():
    with closing(warmup.Compilers()) as children:
        children.start(warmup._sweeps, warmup._shared_sweeps, warmup._cores, warmup._dataflow)
        children.wait()
        assert children.have_ended()
    assert [child.returncode for child in children.processes] == [0]


def test_closing_ends_the_children():
    with closing(warmup.Compilers()) as children:
        children.warm_up_exact_first()
    assert len(children.processes) == 2 and children.have_ended()
