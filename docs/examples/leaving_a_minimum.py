"""One run that descends into a poor minimum, and then explores and hops its way to a better one."""

import matplotlib.pyplot as plt
from scipy.optimize import minimize

import scipy_nmls

problem = scipy_nmls.problems.get("cosine_mixture", n=2)
options = {"trace": True, "return_all": True}
result = minimize(problem, [0.75, -0.25], method=scipy_nmls.ModMetropolis, options=options)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
scipy_nmls.plot.path(problem, result, problem.bounds, left)
scipy_nmls.plot.trace(result, right)
figure.savefig("leaving_a_minimum.png", dpi=90)
