"""A refused value never looks like its limit."""

import math
import re

import gymnasium as gym
import pytest

from ldfenv import Scheduler
from ldfenv.support import memory
from ldfenv.support.errors import told_apart
from ldfenv.support.storage.files import read_bytes
from ldfenv.systems import Constant, Discrete, LinkSystem, ResourceSystem, Timing, Uniform, User


@pytest.mark.parametrize(
    ("value", "limit", "shown"),
    [
        (1_000_000.5, 1e6, "1,000,000.5"),
        (12_345_678.9, 1e6, "12,345,679"),
        (1.23456789, 1, "1.23457"),
        (0.99999999, 1, "0.99999999"),
        (1 + 2**-52, 1, "1.0000000000000002"),
        (0.1, 0.1, "0.1"),
        (1e300, 1e6, "1e+300"),
        (math.inf, 1, "inf"),
        (math.nan, 1, "nan"),
    ],
)
def test_a_value_gets_the_digits_that_set_it_apart(value, limit, shown):
    assert told_apart(value, limit) == shown


def report(payoff):
    scheduler = Scheduler([0.5])
    scheduler.priority()
    scheduler.report([payoff])


def one_user(**timing):
    return ResourceSystem(1, [User(name="a", workload=Constant(value=1), **timing)])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: one_user(offset=1_000_001), "1,000,001 is 1,000,001 periods; the limit is 1,000,000"),
        (lambda: one_user(interval=0.0009999), "0.0009999 gives 1,000.1 releases"),
        (lambda: one_user(deadline=256.0001), "256.0001 at an interval of 1 lets 257 jobs wait"),
        (lambda: one_user(deadline=9.9999999e-7), "9.9999999e-07 is under a millionth"),
        (lambda: one_user(probability=9.9999999e-7), "9.9999999e-07 is under a millionth"),
        (lambda: one_user(probability=1.0000001), "at most 1, not 1.0000001"),
        (lambda: LinkSystem([1.0000001], []), "above 1; got 1.0000001"),
        (lambda: LinkSystem([1], [], timing=[Timing(interval=2.0000001)]), "whole number of periods, not 2.0000001"),
        (lambda: Discrete(values=[1, 2], probabilities=[0.5, 0.500002]), "add up to 1.000002;"),
        (lambda: Uniform(low=1.0000002, high=1.0000001), "low (1.0000002) must be below high (1.0000001)"),
        (lambda: report(1_000_001), "a payoff is 1,000,001; the limit is 1,000,000"),
        (
            lambda: gym.make("ldfenv/Wireless-v0").reset(options={"deficits": [1e9 + 1] * 4}),
            "is 1,000,000,001; the limit is 1,000,000,000",
        ),
    ],
)
def test_a_value_just_past_its_limit_is_shown_past_it(make, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        make()


def test_a_size_just_past_its_limit_is_shown_past_it(write, monkeypatch):
    with pytest.raises(ValueError, match=r"has 1\.001 MB; the limit is 1 MB"):
        read_bytes(write("large", bytes(2**20 + 2**10)), 1)
    monkeypatch.setattr(memory, "_free_bytes", lambda: 1_290_000_000)
    with pytest.raises(ValueError, match=r"need about 1\.31 GB of memory, but 1\.29 GB is free"):
        memory.check_memory("these", 1_310_000_000, "")
