import pickle

import numpy as np
import pytest
import safetensors.numpy

import ldfenv
from ldfenv import InputError
from ldfenv.agents import load_policy
from ldfenv.agents.shipped import policy_path
from tests.builders import WITHOUT_JOBS, random_one_core
from tests.plain_loops import mean_total_deficit, wireless

PACKING = policy_path("ppo", "Packing")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-10], "damaged"),
        (lambda data: b"", "damaged"),
        (lambda data: data[:-5] + bytes([data[-5] ^ 1]) + data[-4:], "checksum"),
        (lambda data: data.replace(b'format\\": 2, \\"about', b'format\\": 9, \\"about'), "format 9"),
        (lambda data: pickle.dumps(print), "not a safetensors"),
        (lambda data: b"PK\x03\x04", "zip archive"),
        (lambda data: safetensors.numpy.save({"x": np.zeros(1)}), "not a policy that ldfenv wrote"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(write, damage, message):
    with pytest.raises(InputError, match=rf"p\.safetensors: .*{message}"):
        load_policy(write("p.safetensors", damage(PACKING.read_bytes())))


def test_a_policy_for_other_users_is_refused_and_one_for_another_system_warns():
    with pytest.raises(InputError, match="5 users of Packing, but Wireless has 4"):
        load_policy(PACKING, "Wireless")
    with pytest.warns(UserWarning, match="another system"):
        load_policy(PACKING, random_one_core(0, 5))


def test_a_policy_that_needs_the_history_says_so():
    with pytest.raises(InputError, match='observation="history"'):
        ldfenv.agents.make("ppo-clustering", "Packing").act(np.zeros(5))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ppo", "ppo-clustering", "ppo-evenness"])
@pytest.mark.parametrize("scenario", WITHOUT_JOBS)
def test_every_shipped_policy_recovers_from_deficits_of_a_thousand(scenario, name):
    policy = ldfenv.agents.make(name, scenario)
    usual = ldfenv.evaluate(scenario, policy, periods=10_000, seeds=1).mean_total_deficit.value
    for start in (np.full(policy.n_users, 1000), np.eye(policy.n_users)[0] * 1000):
        late = ldfenv.evaluate(scenario, policy, periods=10_000, warmup=100_000, seeds=1, start=start)
        assert late.mean_total_deficit.value < min(2 * usual, 100)


@pytest.mark.slow
def test_the_shipped_policies_meet_their_headline_targets():
    def run(scenario, name, periods=100_000):
        return ldfenv.evaluate(scenario, name, seeds=range(500, 516), periods=periods)

    optimal, ppo, clustering = (run("SingleResource", name, 400_000) for name in ("optimal", "ppo", "ppo-clustering"))
    max_weight, unlimited = (run("SingleResource", name) for name in ("max-weight", "ppo-clustering@1"))
    assert ppo.minus(optimal)["mean_total_deficit"].high < 0.01 * 2.1096
    assert clustering.stability.verdict == "stable"
    assert unlimited.repeat_failures.high < max_weight.repeat_failures.low / 3
    assert clustering.repeat_failures.high < max_weight.repeat_failures.low / 2
    assert run("SingleResource", "ppo-clustering@2").mean_total_deficit.high < 1.5 * 2.1096
    # The newest goes up to the deficit limit, which is set by the tuned rule.
    assert (
        clustering.mean_total_deficit.value
        < 1.5 * run("SingleResource", "tuned-max-weight", 400_000).mean_total_deficit.value
    )
    assert clustering.repeat_failures.high < 0.054
    assert run("Packing", "ppo").mean_total_deficit.high < 0.95 * run("Packing", "max-weight").mean_total_deficit.low


@pytest.mark.parametrize("name", ["ppo", "ppo@1", "ppo-clustering", "generalist"])
def test_under_signed_deficits_a_policy_still_sees_the_truncated_ones_that_it_was_trained_on(name):
    policy, start = ldfenv.agents.make(name, "Wireless"), np.array([-3.0, 2, 0, 0])
    env, payoffs = wireless(observation=policy.observation), []
    seen, _ = env.reset(seed=5, options={"deficits": start.clip(0)})
    for _ in range(400):
        seen, *_, info = env.step(policy.act(seen))
        payoffs.append(info["payoff"])
    found = ldfenv.evaluate("Wireless", policy, periods=400, seeds=[5], deficits="signed", start=start)
    assert found.achieved.value == pytest.approx(np.mean(payoffs, axis=0))
    assert found.mean_total_deficit.value == pytest.approx(mean_total_deficit(payoffs, "signed", start))


def test_a_policy_that_is_handed_signed_deficits_warns_once():
    policy = ldfenv.agents.make("ppo", "Wireless")
    with pytest.warns(UserWarning, match="trained on truncated deficits") as caught:
        priorities = [policy.act(np.array([-1.0, 9, 0, 0])) for _ in range(3)]
    assert (len(caught), priorities[0][0]) == (1, 1)
