import gc
import os
from typing import NamedTuple

import numpy as np
import pytest

import ldfenv
from ldfenv.agents import AdjustedRule, Static
from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.runs import _play_block
from ldfenv.support.compiling.jit import inlined
from tests.builders import python


class Rotating(NamedTuple):
    """Fields of several sizes, so that a wrong layout of the buffer would show."""

    backwards: bool
    order: np.ndarray
    last_period: np.int32

    @inlined
    def decide(self, state, period, stream, priority):
        if period > self.last_period:
            raise ValueError("past the last period")
        for place in range(len(priority)):
            priority[len(priority) - 1 - place if self.backwards else place] = self.order[(place + period) % 3]


class Mine(CompiledAgent):
    def rule(self, n_users):
        return Rotating(True, np.array([2, 0, 1]), np.int32(2))


def test_a_users_rule_keeps_its_fields_and_its_errors_inside_one_of_ours():
    agent = AdjustedRule(Mine("mine", 3))
    first = agent.act(np.zeros(3))
    gc.collect()
    _ = [np.full(3, 7) for _ in range(1000)]  # which would take the place of an array that was let go
    assert [first.tolist(), agent.act(np.zeros(3)).tolist()] == [[1, 0, 2], [2, 1, 0]]
    with pytest.raises(ValueError, match="past the last period"):
        ldfenv.evaluate("SingleResource", agent, periods=4)


def test_another_kind_of_rule_does_not_compile_the_loop_again():
    ldfenv.evaluate("SingleResource", Static(), periods=9)
    compiled = len(_play_block.signatures)
    ldfenv.evaluate("SingleResource", Mine("mine", 3), periods=2)
    assert len(_play_block.signatures) == compiled


@pytest.mark.parametrize("order", [[0, 1, 1], [0, 1, 3], [-1, 0, 1]])
def test_a_users_rule_that_gives_no_permutation_is_refused(order):
    class Wrong(CompiledAgent):
        def rule(self, n_users):
            return Rotating(True, np.array(order), np.int32(9))

    for agent in (Wrong("wrong", 3), AdjustedRule(Wrong("wrong", 3))):
        with pytest.raises(ldfenv.InputError, match="each user once"):
            ldfenv.evaluate("SingleResource", agent, periods=4)


@pytest.mark.slow
def test_a_second_process_fills_the_cache_and_its_failure_costs_nothing(tmp_path):
    code = """
import sys, numpy as np, psutil
from ldfenv.metrics.tally import _add_totals as kernel
from ldfenv.support.compiling.aside import compiling_aside
from ldfenv.support.cores import using_cores

def counted(kind):
    arguments = np.ones(3, kind), np.zeros(3, np.int64), np.zeros((1, 2))
    with using_cores(2), compiling_aside(kernel) as ask:
        ask(*arguments)
        if kind is np.float32:
            psutil.Process().children()[0].kill()
        [future] = kernel.elsewhere.values()
        future.result()
        kernel(*arguments)
    return arguments[2][0, 0], len(kernel.stats.cache_hits), len(kernel.stats.cache_misses), psutil.Process().children()

print(*counted(np.float64), *counted(np.float32))"""
    assert python("-c", code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) == "3.0 1 0 [] 3.0 1 1 []\n"
