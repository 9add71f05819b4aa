"""How soon oversized files are refused, and in how much memory: `python -m benchmarks.limits`."""

import multiprocessing
import resource

from benchmarks.common import table
from covcast import CovcastError
from tests.service.files import read
from tests.service.oversized import OVERSIZED


def refuse(content):
    """Return the outcome, the CPU seconds and the peak gigabytes, with those of any child."""
    try:
        read(content)
        outcome = "loaded"
    except CovcastError as error:
        outcome = type(error).__name__
    used = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    seconds = sum(usage.ru_utime + usage.ru_stime for usage in used)
    return outcome, f"{seconds:.1f} s", f"{sum(usage.ru_maxrss for usage in used) / 1e6:.2f} GB"


if __name__ == "__main__":
    rows = []
    for name, make in OVERSIZED.items():
        content = make()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            rows.append([name, f"{len(content):,}", *pool.apply(refuse, [content])])
    table(["File", "Bytes", "Outcome", "CPU time", "Peak"], rows)
