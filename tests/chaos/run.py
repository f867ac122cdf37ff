"""Kill nearflow at random under load, then verify that it counts every write exactly once.

The seed fixes the writes and the plan: who is killed, on what cue, after what delay, and which
event follows. Each runtime's report is a JSON line on standard output, and the exit code is 1 if
any has a fault.
"""

import argparse
import itertools
import json
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from deployments import PREFIX, RUNTIMES
from events import EVENTS
from readback import Readback, codec_faults
from verifier import verify
from victims import Fault, await_next
from writers import Load

WRITES_BETWEEN_KILLS = 10

# What a kill waits for, and the longest that it may then be put off, in seconds.
CUES = {"snapshot": 0.002, "recompute": 0.1, "serving": 2.0, "startup": 3.0}


def plan(deployment, rng):
    """Yield (candidates, cue, delay) in shuffled rounds, each with every victim and every cue."""
    keepers, victims = deployment.keepers, deployment.victims
    while True:
        kills = [([rng.choice(keepers)], "snapshot"), (keepers, "recompute")]
        kills += [([rng.choice(victims)], "startup"), *(([each], "serving") for each in victims)]
        rng.shuffle(kills)
        yield from ((candidates, cue, rng.uniform(0, CUES[cue])) for candidates, cue in kills)


def rounds(names, rng):
    while True:
        yield from rng.sample(names, len(names))


def await_cue(candidates, cue, load):
    """Return the victim."""
    if cue == "startup":  # It is struck in a life that has only just begun.
        candidates[0].kill()
        candidates[0].start()
        return candidates[0]
    for victim in candidates:
        victim.await_serving()
    load.await_writes(WRITES_BETWEEN_KILLS)
    return await_next(cue, candidates) if cue in ("snapshot", "recompute") else candidates[0]


def strike(deployment, load, kills, events, rng, report):
    """Kill `kills` times. An event follows each kill at once, so the two failures overlap."""
    steps = zip(plan(deployment, rng), rounds(list(events), rng), strict=True)
    for number, ((candidates, cue, delay), event) in enumerate(itertools.islice(steps, kills), 1):
        victim = await_cue(candidates, cue, load)
        time.sleep(delay)
        during = victim.kill()
        victim.start()
        report["kills"][victim.name] += 1
        report["during"].update(during)
        cut_short = " and ".join(during) or "load"
        note(f"{number}/{kills}: killed {victim.name} during {cut_short}; {event}")
        events[event](deployment, random.Random(rng.random()))
        report["events"][event] += 1
        seconds = await_progress(deployment, load)
        report["longest_recovery"][event] = max(report["longest_recovery"][event], seconds)


def await_progress(deployment, load):
    """See a new write come through, or the next kill could cure a process that is stuck."""
    began = time.monotonic()
    load.await_writes(WRITES_BETWEEN_KILLS)
    deployment.await_visible(load.position)
    return round(time.monotonic() - began, 1)


def check(deployment, load, journal, report):
    deployment.await_recovery(load.position)
    report["faults"] += verify(journal, deployment.reader.url)


def check_cluster(deployment, load, journal, report):
    """Verify what each Split holds, and what became of kcat's messages."""
    for producer in deployment.producers:
        producer.finish()
        report["faults"] += codec_faults(deployment.folder / "broker", producer.topic)
    readback = Readback(deployment.broker.address, deployment.producers)
    readback.add_to(journal)
    report["kcat"], load.position = readback.figures(), readback.position
    check(deployment, load, journal, report)
    report["faults"] += readback.faults(f"{PREFIX}.rejected")

    live = deployment.live_split()
    for each in live, deployment.reader:
        each.stop()
    deployment.victims.remove(live)
    deployment.keepers.remove(live)
    deployment.reader.start()  # With no memory, so all that it knows comes from the standby.
    check(deployment, load, journal, report)


def run(runtime, kills, seed, folder, events=None):
    """`events` names those to choose from; by default, all that the runtime has."""
    events = {name: EVENTS[runtime][name] for name in events or EVENTS[runtime]}
    report = {"runtime": runtime, "seed": seed, "kills": Counter(), "during": Counter()}
    report |= {"events": Counter(), "longest_recovery": Counter(), "faults": []}
    began, journal = time.monotonic(), folder / "journal.jsonl"
    try:
        with ExitStack() as cleanup:
            deployment = RUNTIMES[runtime](folder, cleanup, seed)
            load = cleanup.enter_context(closing(Load(deployment.routes, journal, seed)))
            strike(deployment, load, kills, events, random.Random(seed), report)
            load.finish()
            report |= {"writes": load.writes, "rows": load.rows, "retries": load.retries}
            (check_cluster if deployment.broker else check)(deployment, load, journal, report)
            for victim in deployment.victims:
                victim.stop()
    except Fault as fault:
        report["faults"].append(str(fault))
    return report | {"seconds": round(time.monotonic() - began)}


def note(text):
    print(time.strftime("%X"), text, file=sys.stderr, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100, help="shared among the runtimes")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runtime", choices=RUNTIMES, help="by default, both")
    parser.add_argument(
        "--event", action="append", choices=EVENTS["kafka"], help="on Kafka, only this; repeatable"
    )
    options = parser.parse_args()
    runtimes = [options.runtime] if options.runtime else list(RUNTIMES)
    if options.kills < len(runtimes):
        parser.error(f"--kills must be at least {len(runtimes)}")
    if "kafka" in runtimes and not shutil.which("kcat"):
        parser.error("the run on Kafka needs `kcat`, which is not on the PATH")
    failed = False
    for number, runtime in enumerate(runtimes):
        folder = Path(tempfile.mkdtemp(prefix=f"nearflow-chaos-{runtime}-"))
        note(f"{runtime}: the logs, data and journal are in {folder}, and stay there after a fault")
        kills = (options.kills + number) // len(runtimes)
        events = options.event if runtime == "kafka" else None
        report = run(runtime, kills, options.seed, folder, events)
        print(json.dumps(report), flush=True)
        if report["faults"]:
            failed = True
        else:
            shutil.rmtree(folder)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
