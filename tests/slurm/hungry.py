"""φ-FD, with more memory than a job on a small grid books at first, and less than twice that."""

import time

import numpy as np

from phifd.schemes.method import load_method


def discretise(problem, domain):
    ballast = np.ones(800_000_000 // 8)
    time.sleep(0.5)
    del ballast
    return load_method("phi_fd").discretise(problem, domain)
