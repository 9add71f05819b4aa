"""How long the command line takes to answer, against importing the libraries that it works with."""

import resource
import subprocess
import sys

from benchmarks.common import table

REPEATS = 5
COMMANDS = ["--help", "--version", "load --help", "model create --help", "forecast --no-such-flag"]


def processor_seconds(*arguments):
    """Return the least processor time that Python takes with these arguments."""
    times = []
    for _ in range(REPEATS):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.executable, *arguments], capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        times.append(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)
    return min(times)


if __name__ == "__main__":
    imports = "import pandas, scipy.linalg, sqlalchemy"
    seconds = {imports: processor_seconds("-c", imports)}
    for command in COMMANDS:
        seconds[f"covcast {command}"] = processor_seconds("-m", "covcast_service", *command.split())
    table(
        ["Command", "Seconds", "Ratio"],
        ([f"`{name}`", f"{s:.2f}", f"{s / seconds[imports]:.2f}"] for name, s in seconds.items()),
    )
