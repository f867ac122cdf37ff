import subprocess
import sys

WORK = """
import gc
from numba.core.dispatcher import Dispatcher
from nearflow import Engine
from nearflow.loadgen.wiki import generate

def compiled():
    kernels = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    ours = (each for each in kernels if each.__module__.startswith("nearflow"))
    return {(each.__name__, str(types)) for each in ours for types in each.signatures}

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
