"""METIS in a child process, because it holds the GIL and can crash.

Run as a module, this file is the child: arrays in on standard input, the cut out on standard
output, all in NumPy's own format.
"""

import io
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event

import numpy as np

from nearflow.schemas.arrays import Ints, Partitions
from nearflow.schemas.errors import NearflowError, Unavailable

POLL_SECONDS = 0.05
MOST_SECONDS = 3600
REFINEMENTS = 3  # passes at each level; the usual 10 cut no better here


def cut(
    offsets: Ints, neighbours: Ints, weights: Ints, parts: int, stop: Event, is_rough: bool = False
) -> Partitions:
    """Partition a symmetric CSR graph with positive weights. Some parts may come out empty.

    A rough cut is by recursive bisection. For thousands of parts that is several times as quick.
    """
    request = io.BytesIO()
    for array in (offsets, neighbours, weights, np.array(is_rough)):
        np.save(request, array, allow_pickle=False)
    pipe = subprocess.PIPE
    # In a session of its own, the child does not get the Ctrl-C that is meant for its parent.
    with subprocess.Popen(
        command(parts), stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
    ) as child:
        reply, complaint = _converse(child, request.getvalue(), stop)
    if child.returncode:
        code = child.returncode
        ending = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        last_words = complaint.decode(errors="replace").strip().splitlines()[-1:]
        raise NearflowError(": ".join([f"METIS {ending}", *last_words]))
    return np.asarray(np.load(io.BytesIO(reply)), np.int32)


def command(parts: int) -> list[str]:
    return [sys.executable, "-P", "-m", __name__, str(parts)]


def _converse(child: "subprocess.Popen[bytes]", request: bytes, stop: Event) -> tuple[bytes, bytes]:
    with ThreadPoolExecutor(1) as pool:
        exchange = pool.submit(child.communicate, request)
        for _ in range(int(MOST_SECONDS / POLL_SECONDS)):
            if wait([exchange], POLL_SECONDS).done:
                return exchange.result()
            if stop.is_set():
                break
        child.kill()
    raise Unavailable("METIS was stopped before it had finished")


def _serve(parts: int) -> None:
    import pymetis

    # METIS prints its warnings on standard output, which must carry nothing but the cut.
    reply = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    request = io.BytesIO(sys.stdin.buffer.read())
    index = pymetis.zero_copy_dtype()
    offsets, neighbours, weights = (np.load(request).astype(index, copy=False) for _ in range(3))
    graph = pymetis.CSRAdjacency(offsets, neighbours)
    is_rough = bool(np.load(request))
    request.close()
    options = pymetis.Options(seed=1, niter=1 if is_rough else REFINEMENTS)
    recursive = True if is_rough else None
    found = pymetis.part_graph(parts, graph, eweights=weights, options=options, recursive=recursive)
    encoded = io.BytesIO()
    np.save(encoded, np.asarray(found.vertex_part), allow_pickle=False)
    with reply:
        reply.write(encoded.getvalue())


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
