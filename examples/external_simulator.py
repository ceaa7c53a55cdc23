"""Drive an external program that sometimes crashes or hangs.

Give the path of a journal as the argument, and the run can be killed and started again.
"""

import json
import subprocess
import sys
from pathlib import Path

import bgo

COMMAND = [sys.executable, "-S", str(Path(__file__).with_name("simulator.py"))]
TIMEOUT = 1.0  # seconds
GUESSES = [[1.8, 0.0], [1.4, 1.4], [-0.5, -0.5]]  # the simulator survives only the last


def simulate(x):
    # repr keeps every digit, so the program sees exactly the point that was asked.
    command = [*COMMAND, *map(repr, x.tolist())]
    done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT, check=True)
    output = json.loads(done.stdout)
    return output["energy"], output["gradient"]


def main(checkpoint=None):
    problem = bgo.Problem(GUESSES, [(-2, 2)] * 2, joint=True)
    with bgo.iterate(problem, max_evals=50, rng=0, checkpoint=checkpoint) as run:
        for request in run:
            try:
                answer = simulate(request.x)
            except subprocess.TimeoutExpired:
                print(f"timed out at {request.x}")
                request.fail()
            except subprocess.CalledProcessError as error:
                print(f"crashed at {request.x}: {error.stderr.strip()}")
                request.fail()
            else:
                request.reply(answer)
    return run.result


if __name__ == "__main__":
    result = main(*sys.argv[1:])
    print(result)
