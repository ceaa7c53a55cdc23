"""Print the local solver's figures beside its peers, as Markdown tables."""

import argparse
from functools import partial

from . import fitting, overhead, robustness, scale, univariate, verdicts

PARTS = {
    "cutest": robustness.report,
    "larger": partial(robustness.report, large=True),
    "families": verdicts.report,
    "speed": scale.report_speed,
    "growth": scale.report_growth,
    "overhead": overhead.report,
    "overhead-values": overhead.report_values,
    "fitting": fitting.report,
    "univariate": univariate.report,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.local", description=__doc__)
parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
for part in parser.parse_args().only:
    print(f"\n## {part}\n", flush=True)
    PARTS[part]()
