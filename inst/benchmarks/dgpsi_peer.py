"""Times dgpsi on the runs in a CSV file, whose columns are the states before and then after a step.

Prints the seconds to fit every state, and the seconds of one closed-form step for every state.
"""

import sys
import time

import numpy as np
from dgpsi import gp, kernel


def fit(before, after):
    processes = []
    for state in range(after.shape[1]):
        prior = kernel(np.ones(before.shape[1]), name="sexp", scale_est=True)
        process = gp(before, after[:, [state]], prior)
        process.train()
        processes.append(process.export()[0])
    return processes


def follow(processes, steps):
    mean = np.full((1, len(processes)), 0.1)
    variance = np.zeros_like(mean)
    for _ in range(steps):
        moments = [process.linkgp_prediction(mean, variance, None) for process in processes]
        mean, variance = (np.array(part).T for part in zip(*moments))


def main():
    before, after = np.hsplit(np.loadtxt(sys.argv[1], delimiter=",", skiprows=1), 2)
    steps = int(sys.argv[2])
    # Compiling is not timed.
    follow(fit(before[:15], after[:15]), 2)
    began = time.perf_counter()
    processes = fit(before, after)
    fitted = time.perf_counter()
    follow(processes, steps)
    print(fitted - began, (time.perf_counter() - fitted) / steps)


main()
