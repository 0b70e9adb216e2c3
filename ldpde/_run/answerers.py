"""Which answerer serves a run."""

from ldpde._problem.output import Output, PairOutput
from ldpde._problem.problem import Problem
from ldpde._run.answering import Answerer, GradientAnswerer, OutputsAnswerer, ResidualAnswerer
from ldpde._run.jacobians import JacobianAnswerer
from ldpde._run.options import Options


def answerer_for(
    problem: Problem, options: Options, output: Output, details: str | None, has_jacobian: bool
) -> Answerer:
    """`output` checks what f returns, and `details` is what the search may ask for."""
    if details == "residuals":
        kind = JacobianAnswerer if has_jacobian else ResidualAnswerer
        return kind(problem, options.asynchronous, options.batch_size, options.reduce)
    if details == "gradient":
        return GradientAnswerer(problem, options.asynchronous, isinstance(output, PairOutput))
    if details == "outputs":
        return OutputsAnswerer(problem, options.asynchronous)
    return Answerer(problem, options.asynchronous)
