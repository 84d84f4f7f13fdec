"""Runs PyVBMC with its defaults on a log density that R computes: see pyvbmc-peer.R."""

import sys

import numpy as np
from pyvbmc import VBMC

with open(sys.argv[1], "w") as questions, open(sys.argv[2]) as answers:

    def log_density(point):
        print(*np.ravel(point), file=questions, flush=True)
        return float(answers.readline())

    lower, upper = np.array(sys.argv[4:], dtype=float).reshape(-1, 2).T[:, None, :]
    margin = 0.16 * (upper - lower)
    np.random.seed(1)
    peer = VBMC(log_density, (lower + upper) / 2, lower, upper, lower + margin, upper - margin, {"display": "off"})
    np.savetxt(sys.argv[3], peer.optimize()[0].sample(4000)[0])
