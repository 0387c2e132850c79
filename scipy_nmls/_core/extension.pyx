"""The core as one extension module, so that Cython's support code is compiled only once.

The parts share one namespace. Each names the parts that it uses in a `# uses:` line, and may
use only those that come before it here. tests/test_layers.py checks both.
"""

# Memory, the ways in which a run can end, its budget, points, bounds and quadratic programs.
include "base/memory.pxi"
include "base/snapshot.pxi"
include "base/ending.pxi"
include "base/budget.pxi"
include "base/shared.pxi"
include "base/point.pxi"
include "base/columns.pxi"
include "base/box.pxi"
include "base/scales.pxi"
include "base/qp.pxi"
include "base/enclosure.pxi"
include "base/variables.pxi"

# The evaluator: calls of the user's functions, their noise, and their derivatives.
include "evaluation/native.pxi"
include "evaluation/functions.pxi"
include "evaluation/loss.pxi"
include "evaluation/jacobians.pxi"
include "evaluation/residuals.pxi"
include "evaluation/residual_function.pxi"
include "evaluation/changes.pxi"
include "evaluation/outputs.pxi"
include "evaluation/noise.pxi"
include "evaluation/rows.pxi"
include "evaluation/batch.pxi"
include "evaluation/arrivals.pxi"
include "evaluation/caller.pxi"
include "evaluation/noise_probes.pxi"
include "evaluation/lines.pxi"
include "evaluation/groups.pxi"
include "evaluation/axes.pxi"
include "evaluation/differences.pxi"
include "evaluation/responses.pxi"
include "evaluation/evaluator.pxi"

# Search directions.
include "directions/direction.pxi"
include "directions/steepest.pxi"
include "directions/symmetric.pxi"
include "directions/bfgs.pxi"
include "directions/lbfgs.pxi"
include "directions/blocked.pxi"
include "directions/lagrangian.pxi"
include "directions/triangular.pxi"
include "directions/normal.pxi"
include "directions/iterative.pxi"
include "directions/subproblem.pxi"
include "directions/secant.pxi"
include "directions/gauss_newton.pxi"

# What a run keeps from one iteration to the next.
include "state/iterates.pxi"
include "state/merit.pxi"
include "state/convergence.pxi"
include "state/pace.pxi"
include "state/best.pxi"
include "state/trace.pxi"
include "state/monitor.pxi"
include "state/run.pxi"

# Local methods: Algorithm 1, the monotone descent with its two line searches, and SQP.
include "local/rules.pxi"
include "local/nonmonotone.pxi"
include "local/wolfe.pxi"
include "local/backtracking.pxi"
include "local/rescaler.pxi"
include "local/descent.pxi"
include "local/quasi_newton.pxi"
include "local/marquardt.pxi"
include "local/restoration.pxi"
include "local/sqp.pxi"

# The check of an end point: the evidence, and the verdict on it.
include "confirm/verdict.pxi"
include "confirm/basis.pxi"
include "confirm/conjugate.pxi"
include "confirm/model.pxi"
include "confirm/stencil.pxi"
include "confirm/hessian.pxi"
include "confirm/valley.pxi"
include "confirm/plateau.pxi"
include "confirm/null_space.pxi"
include "confirm/linear.pxi"
include "confirm/covariance.pxi"
include "confirm/dense.pxi"
include "confirm/krylov.pxi"
include "confirm/bundle.pxi"
include "confirm/confirmation.pxi"
include "confirm/kkt.pxi"

# The search for other basins: probes, and the moves that place them.
include "search/random.pxi"
include "search/region.pxi"
include "search/archive.pxi"
include "search/sampler.pxi"
include "search/penalised.pxi"
include "search/moves.pxi"
include "search/population.pxi"
include "search/cmaes.pxi"
include "search/shade.pxi"
include "search/hopper.pxi"
include "search/polishing.pxi"

# Modes, which combine the local methods and the moves.
include "modes/mode.pxi"
include "modes/paper.pxi"
include "modes/escape.pxi"
include "modes/global.pxi"

# The entry points: one run, and a series of them.
include "solver/conclusion.pxi"
include "solver/solver.pxi"
include "solver/reuse.pxi"
include "solver/series.pxi"

# Entry points for the tests of single parts.
include "solver/testing.pxi"
