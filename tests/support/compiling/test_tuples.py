"""The savings in compiling tuples leave kernels' results alone."""

from typing import NamedTuple

import numba
import numpy as np

from ldfenv.simulator.ledger import METER, Ledger
from ldfenv.support.compiling.jit import helper, kernel


class Switched(NamedTuple):
    is_on: bool | None
    amount: float


class Holding(NamedTuple):
    before: int
    ledger: Ledger
    after: float


@helper
def amount_if_on(switched):
    return switched.amount if switched.is_on else -1.0


@helper
def cannot_compile_if_on(switched):
    return switched.no_such_field if switched.is_on else switched.amount


def test_a_field_that_is_none_counts_as_false():
    run = kernel(lambda switched: amount_if_on(switched))
    assert [run(Switched(is_on, 2.0)) for is_on in (None, True, False)] == [-1, 2, -1]


def test_the_branch_behind_it_is_not_compiled():
    assert kernel(lambda switched: cannot_compile_if_on(switched))(Switched(None, 2.0)) == 2


def test_our_tuples_pass_through_a_users_own_tuples_and_functions():
    ledger = Ledger(np.array([10.0, 20.0]), 0.0, 300.0, 0.0, 0.0, np.zeros(0, METER))
    inner = numba.njit(lambda held: held.before + held.ledger.requirements[1] + held.ledger.level + held.after)
    assert numba.njit(lambda ours: inner(Holding(1, ours, 4000.0)))(ledger) == 4321
