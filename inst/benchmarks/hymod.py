"""spotpy's HYMOD under the first year of its sample weather, as a command line.

    hymod.py flow.csv cmax bexp alpha Rs Rq      writes one run
    hymod.py --indices points lower upper ...    prints the total Sobol indices of the mean flow
"""

import importlib.util
import random
import runpy
import statistics
import sys
from pathlib import Path

# Importing spotpy itself would take longer than a run.
FOLDER = Path(importlib.util.find_spec("spotpy").origin).parent / "examples" / "hymod_python"
HYMOD = runpy.run_path(str(FOLDER / "hymod.py"))["hymod"]
DAYS = [line.split(";") for line in (FOLDER / "hymod_input.csv").read_text().splitlines()[1:367]]
RAIN, DEMAND = ([float(day[column]) for day in DAYS] for column in (1, 2))


def flow(parameters):
    return HYMOD(RAIN, DEMAND, *parameters)


def total_indices(points, ranges):
    random.seed(1)
    means, squares = [], [0.0] * len(ranges)
    for _ in range(points):
        base = [random.uniform(*ends) for ends in ranges]
        means.append(statistics.fmean(flow(base)))
        for index, ends in enumerate(ranges):
            other = [*base[:index], random.uniform(*ends), *base[index + 1 :]]
            squares[index] += (statistics.fmean(flow(other)) - means[-1]) ** 2
    return [total / (2 * points * statistics.variance(means)) for total in squares]


numbers = [float(argument) for argument in sys.argv[2:]]
if sys.argv[1] == "--indices":
    print(*total_indices(int(numbers[0]), list(zip(numbers[1::2], numbers[2::2]))), sep="\n")
else:
    rows = (f"{day},{value:.7g}\n" for day, value in enumerate(flow(numbers)))
    Path(sys.argv[1]).write_text("time,flow\n" + "".join(rows))
