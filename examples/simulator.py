"""An unreliable program for external_simulator.py to drive.

It takes two numbers as arguments, and prints the energy there and its gradient as JSON.
"""

import json
import sys
import time

x = [float(argument) for argument in sys.argv[1:]]
if x[0] > 1.5:
    sys.exit("the mesh is inverted")
if min(x[0], x[1]) > 1.3:
    time.sleep(60)  # an iteration that does not converge
energy = sum((t * t - 1) ** 2 + 0.3 * t for t in x)
print(json.dumps({"energy": energy, "gradient": [4 * t * (t * t - 1) + 0.3 for t in x]}))
