"""A model of the expected payoffs that is learned period by period, in an agent's memory.

A user gains its `value` times a chance, whose log-odds are

    the shared base + its own base
    - the `burden` of itself and of each user ahead     as on a resource that all share
    - its `conflict` with each user ahead               as between neighbouring links
    - `switch` for each change of class so far

Each period moves every term down the gradient of the log loss. As in AdaGrad, a step is divided by the root of the
term's past squared gradients. Those fade, so steps never shrink to nothing, and the model follows a change.
The step sizes were tuned on the generated systems with seeds below 50.
"""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.analysis.solvers.insertion import Curves
from ldfenv.simulator.state import memory_at
from ldfenv.support.arrays import FloatArray, IntArray, Records, record_type
from ldfenv.support.compiling.jit import helper, kernel, viewing

# A field that ends in `_squares` sums the squared gradients of the one that it is named after.
# `doubt` is the running mean of p(1 - p), summed over the users. `burdened_doubt` counts only the users that a burden
# bears on, and `switched_doubt` counts each once for each switch. Their ratios to `doubt` say how far that term moves
# the users whose outcome is in doubt.
SHARED = record_type("", "periods base base_squares switch switch_squares sharpness_squares doubt switched_doubt")
USER = record_type(
    "", "value successes base base_squares burden burden_squares burdened_doubt last_place last_deficit last_since"
)
_SHARED_SIZE, _USER_SIZE = SHARED.itemsize // 8, USER.itemsize // 8

_SHARED_BASE_STEP, _BASE_STEP = 0.45, 0.28
_BURDEN_STEP, _CONFLICT_STEP, _SWITCH_STEP, _SHARPNESS_STEP = 0.05, 0.6, 0.25, 0.02
_FADING = 2e-4  # a period
_FIRST_SQUARES = 0.6
_LEAST_SCALE = 0.1  # burdens and conflicts step by their root and this, so that those near 0 stay quiet
_LEAST_HARM = 1e-3
_NEGLIGIBLE = 1e-4  # a smaller step leaves the conflicts alone, which saves most of the time
_MOST_AVERAGED = 100  # periods or successes, in a running mean
_FIRST_BURDENS, _FIRST_BASE = 3.5, 2.1  # at the start, a user three fifths of the way down has an even chance

# The solver reads chances from a table, which runs from these log-odds down to their negative.
_WIDEST, _POINTS_A_UNIT = 12.0, 4.0


class PayoffModel(NamedTuple):
    """Views of a run's memory. `conflicts[i * n + j]` is what `j` takes from `i` by being ahead."""

    shared: Records
    users: Records
    conflicts: FloatArray


class Period(NamedTuple):
    """What a period showed, and scratch space for learning from it. `errors` and `doubts` go by place."""

    priority: IntArray
    places: IntArray
    shares: FloatArray  # of its value, that each user gained
    errors: FloatArray
    doubts: FloatArray


def first_memory(n_users: int) -> FloatArray:
    shared, users = np.zeros(1, SHARED), np.zeros(n_users, USER)
    shared["base"], users["burden"] = _FIRST_BASE, _FIRST_BURDENS / n_users
    return np.concatenate([shared.view(np.float64), users.view(np.float64), np.zeros(n_users**2)])


def is_sound(memory: FloatArray, n_users: int) -> bool:
    """Whether its places are a priority's, and all that has its root taken or divides is not negative."""
    shared, users, conflicts = np.split(memory, [_SHARED_SIZE, _SHARED_SIZE + n_users * _USER_SIZE])
    records = shared.view(SHARED), users.view(USER)
    fields = [part[name] for part in records for name in part.dtype.names or () if name not in ("base", "last_deficit")]
    has_acted = records[0]["periods"][0] > 0
    in_order = not has_acted or sorted(records[1]["last_place"]) == list(range(n_users))
    return in_order and all((field >= 0).all() for field in (*fields, conflicts))


def blank_curves(n_users: int) -> Curves:
    log_odds = _WIDEST - np.arange(2 * _WIDEST * _POINTS_A_UNIT + 2) / _POINTS_A_UNIT
    chances = 1 / (1 + np.exp(-log_odds))
    return Curves(
        np.zeros((n_users, n_users)), np.zeros(n_users), 0.0, chances[None], np.ones(n_users), np.ones(n_users)
    )


@viewing
def model_in(state: FloatArray, n_users: int) -> PayoffModel:
    shared = np.int64(memory_at(n_users, 0))
    users = shared + _SHARED_SIZE
    conflicts = users + n_users * _USER_SIZE
    return PayoffModel(
        state[shared:users].view(SHARED), state[users:conflicts].view(USER), state[conflicts : conflicts + n_users**2]
    )


@helper
def share_of_value(user: np.void, payoff: float, failed: bool, is_bound: bool) -> float:
    """Note a payoff, and return it as a share of the user's value, which is its mean payoff when it succeeds.

    A deficit that fell to 0 shows only a lower bound on the payoff.
    """
    if not failed and is_bound:
        payoff = user["value"] = max(payoff, user["value"])
    elif not failed:
        user["successes"] = min(user["successes"] + 1, _MOST_AVERAGED)
        user["value"] += (payoff - user["value"]) / user["successes"]
    return payoff / max(user["value"], payoff, 1.0)


@helper
def _faded(squares: float, gradient: float) -> float:
    return (1 - _FADING) * squares + gradient * gradient


@helper
def _step(gradient: float, squares: float) -> float:
    return gradient / math.sqrt(squares + _FIRST_SQUARES)


@helper
def _chance(log_odds: float) -> float:
    return 1 / (1 + math.exp(-log_odds))


@kernel
def learn(model: PayoffModel, classes: IntArray, period: Period) -> None:
    """One step. `classes` is empty if no two users share one."""
    n, shared = len(model.users), model.shared[0]
    burdens, switches = 0.0, 0
    error, doubt, switched_error, switched_doubt, sharpness_error = 0.0, 0.0, 0.0, 0.0, 0.0
    for place in range(n):
        number = period.priority[place]
        user, conflicts = model.users[number], model.conflicts[number * n : (number + 1) * n]
        burdens += user["burden"]
        if place and len(classes):
            switches += classes[number] != classes[period.priority[place - 1]]
        log_odds = shared["base"] + user["base"] - burdens - shared["switch"] * switches
        for ahead in period.priority[:place]:
            log_odds -= conflicts[ahead]
        chance = _chance(log_odds)
        period.errors[place] = period.shares[number] - chance
        period.doubts[place] = chance * (1 - chance)
        _learn_own_terms(user, conflicts, period, place)
        error += period.errors[place]
        doubt += period.doubts[place]
        switched_error += period.errors[place] * switches
        switched_doubt += period.doubts[place] * switches
        sharpness_error += period.errors[place] * log_odds
    rate = 1 / min(shared["periods"], _MOST_AVERAGED)
    shared["doubt"] += rate * (doubt - shared["doubt"])
    shared["switched_doubt"] += rate * (switched_doubt - shared["switched_doubt"])
    _learn_burdens(model, period, error, rate)
    _learn_switch(shared, switched_error, error)
    shared["base_squares"] = _faded(shared["base_squares"], error)
    shared["base"] += _SHARED_BASE_STEP * _step(error, shared["base_squares"])
    _learn_sharpness(model, sharpness_error)


@helper
def _learn_own_terms(user: np.void, conflicts: FloatArray, period: Period, place: int) -> None:
    user["base_squares"] = _faded(user["base_squares"], period.errors[place])
    step = _step(period.errors[place], user["base_squares"])
    user["base"] += _BASE_STEP * step
    if abs(step) > _NEGLIGIBLE:
        for other in range(len(conflicts)):
            scale = (math.sqrt(conflicts[other]) + _LEAST_SCALE) * (period.places[other] < place)
            conflict = conflicts[other] - _CONFLICT_STEP * step * scale
            conflicts[other] = conflict if conflict > 0 else 0.0


@helper
def _learn_burdens(model: PayoffModel, period: Period, error: float, rate: float) -> None:
    """The shared base moves with each burden, so that a step changes who fails, and not how many do."""
    shared, burdened_error, burdened_doubt = model.shared[0], 0.0, 0.0
    for place in range(len(model.users) - 1, -1, -1):
        user = model.users[period.priority[place]]
        burdened_error += period.errors[place]
        burdened_doubt += period.doubts[place]
        user["burdened_doubt"] += rate * (burdened_doubt - user["burdened_doubt"])
        usual = user["burdened_doubt"] / (shared["doubt"] + 1e-9)
        gradient = burdened_error - usual * error
        user["burden_squares"] = _faded(user["burden_squares"], gradient)
        scale = math.sqrt(user["burden"]) + _LEAST_SCALE
        change = max(-_BURDEN_STEP * scale * _step(gradient, user["burden_squares"]), -user["burden"])
        user["burden"] += change
        shared["base"] += usual * change


@helper
def _learn_switch(shared: np.void, switched_error: float, error: float) -> None:
    """The shared base moves with it, as with a burden."""
    usual = shared["switched_doubt"] / (shared["doubt"] + 1e-9)
    gradient = switched_error - usual * error
    shared["switch_squares"] = _faded(shared["switch_squares"], gradient)
    change = max(-_SWITCH_STEP * _step(gradient, shared["switch_squares"]), -shared["switch"])
    shared["switch"] += change
    shared["base"] += usual * change


@helper
def _learn_sharpness(model: PayoffModel, gradient: float) -> None:
    """Scale the terms together. Nearly fixed workloads need large ones, which single steps would be slow to reach."""
    shared = model.shared[0]
    shared["sharpness_squares"] = _faded(shared["sharpness_squares"], gradient)
    factor = 1 + _SHARPNESS_STEP * _step(gradient, shared["sharpness_squares"])
    shared["base"] *= factor
    shared["switch"] *= factor
    for user in model.users:
        user["base"] *= factor
        user["burden"] *= factor


@kernel
def write_curves(model: PayoffModel, curves: Curves, harms: FloatArray) -> float:
    """Put the model in the solver's terms, given its `values`, and return the `switch`.

    Each user's entry of `harms` becomes what it takes from the log-odds of a user behind it, on average.
    """
    n, shared = len(model.users), model.shared[0]
    burdens = curves.origins  # as scratch space, until the last loop
    for number in range(n):
        burdens[number] = model.users[number]["burden"]
        harms[number] = burdens[number] + _LEAST_HARM
    for number in range(n):
        conflicts, pushes = model.conflicts[number * n : (number + 1) * n], curves.pushes[number]
        for other in range(n):
            pushes[other] = _POINTS_A_UNIT * (burdens[other] + conflicts[other])
            harms[other] += conflicts[other] * (1 / n)
    for number in range(n):
        when_first = shared["base"] + model.users[number]["base"] - burdens[number]
        curves.origins[number] = _POINTS_A_UNIT * (_WIDEST - when_first)
        # The root keeps the first guess nearer LDF's order, which did better than trusting the model there.
        curves.rates[number] = curves.values[number] * math.sqrt(_chance(when_first) / harms[number])
    return _POINTS_A_UNIT * shared["switch"]
