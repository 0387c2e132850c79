"""Global mode without gradients. Each budget is a run of its own, since solvers plan by it."""

from itertools import product

import numpy as np
from common import print_table, run_parts
from global_problems import BBOB, CEC_SET_ASIDE, CEC_TUNED
from global_solvers import BUDGETS, run
from joblib import Parallel, delayed

CONTENDERS = ["`ModMetropolis`", "BiteOpt", "RCMAES", "ARRDE", "`dual_annealing`"]
TARGETS = np.geomspace(100, 1e-6, 41)


def lowest_values(tasks, trials):
    """By task, trial, contender and budget."""
    jobs = product(tasks, range(trials), CONTENDERS, BUDGETS)
    values = np.array(Parallel(-1)(delayed(run)(*job) for job in jobs))[:, 1]
    return values.reshape(-1, trials, len(CONTENDERS), len(BUDGETS))


def print_shares(title, columns, shares):
    rows = [[name, *(f"{a:.0f} / {b:.0f}" for a, b in 100 * row)] for name, row in shares.items()]
    print_table([f"{title} at 100 / 1000 (n + 1) calls", *columns], rows)


def duels(family, trials=7):
    """Each of our runs meets each of a peer's. Values that agree to seven digits win half."""
    values = lowest_values(family.values(), trials)
    ours, theirs = values[:, :, None, :1], values[:, None, :, 1:]
    won = np.where(np.isclose(ours, theirs, rtol=1e-7, atol=0), 0.5, ours < theirs).mean((1, 2))
    shares = dict(zip(family, won, strict=True)) | {"all": won.mean(axis=0)}
    print_shares("% of duels won", CONTENDERS[1:], shares)


def tuned():
    """The real-world problems of CEC 2011 that global mode was tuned on."""
    duels(CEC_TUNED)


def set_aside():
    """The real-world problems of CEC 2011 that it was not tuned on."""
    duels(CEC_SET_ASIDE)


def bbob():
    """All 24 BBOB functions, 5 instances each, with targets from 100 to 1e-6 above the minimum."""
    reached = {
        group: (lowest_values(tasks, 5)[..., None] <= TARGETS).mean(axis=(1, -1))
        for group, tasks in BBOB.items()
    }
    reached["all"] = np.concatenate(list(reached.values()))
    shares = {group: table.mean(axis=0) for group, table in reached.items()}
    print_shares("% of targets reached", CONTENDERS, shares)


if __name__ == "__main__":
    run_parts(__doc__, tuned, set_aside, bbob)
