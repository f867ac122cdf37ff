import subprocess
import sys

from nearflow.services.monitoring.children import Children

WORK = """
import time
held = b"x" * 2**27
while time.process_time() < 0.3:
    pass
print(flush=True)
input()
"""


def test_a_childs_memory_counts_while_it_lives_and_its_time_for_ever():
    children = Children()

    def read():
        return [family.samples[0].value for family in children.collect()]

    before, _ = read()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WORK], **pipes) as child:
        child.stdout.readline()
        seconds, memory = read()
        child.communicate(b"\n")
    assert seconds > before + 0.25
    assert read()[1] < memory - 2**26
    assert next(Children().collect()).samples[0].value >= seconds - 0.05
