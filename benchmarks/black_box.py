"""Global mode without gradients. Each budget is a run of its own, since solvers plan by it."""

from itertools import product

import numpy as np
from charts import draw_bars, draw_profiles
from common import print_shares, run_parts
from global_problems import BBOB, CEC_SET_ASIDE, CEC_TUNED
from global_solvers import BUDGETS, run
from joblib import Parallel, delayed

CONTENDERS = ["`ModMetropolis`", "BiteOpt", "RCMAES", "ARRDE", "`dual_annealing`"]
TARGETS = np.geomspace(100, 1e-6, 41)


def lowest_value(*job):
    return run(*job).lowest


def costs_of_targets(*job):
    return list(map(run(*job).cost_of, TARGETS))


def measure(score, tasks, trials):
    """The scores by task, trial, contender and budget."""
    jobs = product(tasks, range(trials), CONTENDERS, BUDGETS)
    scores = np.array(Parallel(-1)(delayed(score)(*job) for job in jobs))
    return scores.reshape(-1, trials, len(CONTENDERS), len(BUDGETS), *scores.shape[1:])


def duels(title, family, trials=7):
    """Each of our runs meets each of a peer's. Values that agree to seven digits win half."""
    values = measure(lowest_value, family.values(), trials)
    ours, theirs = values[:, :, None, :1], values[:, None, :, 1:]
    won = np.where(np.isclose(ours, theirs, rtol=1e-7, atol=0), 0.5, ours < theirs).mean((1, 2))
    shares = dict(zip(family, won, strict=True)) | {"all": won.mean(axis=0)}
    print_shares(f"{title}: % of duels won at 100 / 1000 (n + 1) calls", CONTENDERS[1:], shares)
    return [
        [f"{title}, {budget} (n + 1) calls", *(f"{100 * share:.0f}" for share in row)]
        for budget, row in zip(BUDGETS, shares["all"].T, strict=True)
    ]


def real_world():
    """The problems of CEC 2011: nine that global mode was not tuned on, and nine that it was."""
    rows = duels("Set aside", CEC_SET_ASIDE) + duels("Tuned on", CEC_TUNED)
    xlabel = "duels that global mode wins (%)"
    draw_bars("real_world", ["", *CONTENDERS[1:]], rows, xlabel, tie=50, scale="linear")


def bbob():
    """All 24 BBOB functions, 5 instances each, with targets from 100 to 1e-6 above the minimum."""
    costs = {group: measure(costs_of_targets, tasks, 5) for group, tasks in BBOB.items()}
    costs["all"] = np.concatenate(list(costs.values()))
    shares = {group: np.isfinite(table).mean(axis=(0, 1, -1)) for group, table in costs.items()}
    print_shares("% of targets reached at 100 / 1000 (n + 1) calls", CONTENDERS, shares)
    panels = {
        f"A budget of {budget} (n + 1) calls": {
            name: costs["all"][:, :, i, j] for i, name in enumerate(CONTENDERS)
        }
        for j, budget in enumerate(BUDGETS)
    }
    draw_profiles("bbob", panels, "calls / (n + 1)", "targets reached (%)")


if __name__ == "__main__":
    run_parts(__doc__, real_world, bbob)
