"""The unbinding methods. Each marks the bound particles of a buffer and returns how many."""

import math

from halofind.support.arrays import Array
from halofind.support.jit import inlined, subroutine
from halofind.unbinding.buffer import BOUND
from halofind.unbinding.escape import Escape, remove_unbound
from halofind.unbinding.potential import (
    Velocity,
    assign_bins,
    inner_velocity,
    integrate,
    potential_at,
    tally_bound,
)
from halofind.unbinding.rule import Rule
from halofind.unbinding.workspace import Workspace

UNKNOWN_VELOCITY = (math.nan, math.nan, math.nan)

# This inner share of the bound particles gives the bulk velocity: further out, more are the host's.
CORE_SHARE = 0.3
_SMALLEST_CORE = 10  # the mean velocity of fewer is too noisy to unbind by
_MAX_ITERATIONS = 100  # 'iter' need not converge, and usually does so within ten


@inlined
def core_velocity(bins: Array, used: int, core: float) -> Velocity:
    return inner_velocity(bins, used, max(core, _SMALLEST_CORE))


@subroutine
def self_bound(
    work: Workspace, count: int, rule: Rule, velocity: Velocity, first_core: float
) -> tuple[int, Velocity]:
    """Remove particles from the buffer's first `count` until the rest hold themselves.

    Returns how many are left, which is below the rule's minimum if they do not, and their
    velocity. Unless one is given, the `first_core` innermost particles give the first velocity:
    most of a subhalo's patch is host, whose mean velocity would unbind it.
    """
    buffer, bins = work.buffer, work.bins
    used, bound, core = assign_bins(buffer, count, rule, bins), count, first_core
    given = not math.isnan(velocity[0])
    tally_bound(buffer, count, bins, used)
    while True:
        integrate(bins, used, rule.gravity)
        if not given:
            velocity = core_velocity(bins, used, core)
        before = bound
        bound = remove_unbound(buffer, count, Escape(bins, used, velocity, 0.0), rule)
        if bound == before or bound < rule.min_particles:
            return bound, velocity
        core, given = CORE_SHARE * bound, False


@subroutine
def in_fixed_potential(
    work: Workspace, count: int, rule: Rule, saddle_radius: float
) -> tuple[int, Velocity]:
    """The methods of Ivkovic (2017), in the potential of all of the buffer's first `count`.

    A particle is bound if it cannot reach `saddle_radius`, which is in integer coordinates and
    infinite for 'simple'. Returns how many are, and their velocity.
    """
    buffer, bins = work.buffer, work.bins
    used = assign_bins(buffer, count, rule, bins)
    tally_bound(buffer, count, bins, used)
    integrate(bins, used, rule.gravity)
    rim, velocity = potential_at(bins, used, saddle_radius), inner_velocity(bins, used, math.inf)
    bound, converged = count, math.isinf(rule.convergence)
    for _ in range(_MAX_ITERATIONS):
        for place in range(count):
            buffer[BOUND, place] = 1
        bound = remove_unbound(buffer, count, Escape(bins, used, velocity, rim), rule)
        if converged or bound == 0:
            break
        tally_bound(buffer, count, bins, used)
        old, velocity = velocity, inner_velocity(bins, used, math.inf)
        change = speed = 0.0
        for axis in range(3):
            change, speed = change + (velocity[axis] - old[axis]) ** 2, speed + velocity[axis] ** 2
        converged = change <= rule.convergence * rule.convergence * speed
    return bound, velocity
