"""Torch modules as models."""

import threading
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import gymnasium as gym
import pytest
import torch
from torch import nn

from ldfenv import InputError, Scheduler, Trained, evaluate
from ldfenv.envs import ScoreActions
from ldfenv.support.seeds import seeded_globals
from tests.plain_loops import figures, gym_loop, wireless

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def scored():
    return ScoreActions(wireless())


@pytest.fixture(autouse=True)
def _same_weights():
    torch.manual_seed(0)


class Network(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer, self.act = nn.Linear(4, 4), nn.Tanh()

    def forward(self, observation):
        return self.act(self.layer(observation))

    def scores(self, observation):
        return -self(observation)


class TakesArrays(Network):
    def forward(self, observation):
        return self.layer(torch.from_numpy(observation).float())


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
def test_a_module_gets_tensors_of_its_own_type(dtype, batched):
    network = Network().to(dtype).requires_grad_(False)
    expected = gym_loop(scored, lambda x: network(torch.tensor(x, dtype=dtype)).double().numpy())
    assert figures(Trained(network, action="scores", batched=batched)) == pytest.approx(expected)


def test_a_method_gets_tensors_and_a_module_that_takes_arrays_gets_those():
    network, other = Network().requires_grad_(False), TakesArrays().requires_grad_(False)
    expected = gym_loop(scored, lambda x: network.scores(torch.tensor(x).float()).numpy())
    assert figures(Trained(network.scores, action="scores")) == pytest.approx(expected)
    assert figures(Trained(other, action="scores")) == pytest.approx(gym_loop(scored, lambda x: other(x).numpy()))


def test_a_module_that_needs_a_batch_gets_a_batch_of_one():
    def make_env():
        return gym.wrappers.FrameStackObservation(scored(), 2)

    network = nn.Sequential(nn.Flatten(), nn.BatchNorm1d(8), nn.Linear(8, 4)).eval().requires_grad_(False)
    expected = gym_loop(make_env, lambda x: network(torch.tensor(x).float()[None])[0].numpy())
    assert figures(Trained(network, env=make_env())) == pytest.approx(expected)


def test_a_modules_mistakes_are_named():
    with pytest.raises(InputError, match=r"Linear fails on the observation.*shapes"):
        figures(Trained(nn.Linear(5, 4), action="scores"))
    with pytest.raises(InputError, match='action="scores"'):
        figures(nn.Linear(4, 4))


@pytest.mark.parametrize("held_as", ["itself", "a closure", "an attribute", "deep in a container"])
def test_dropout_in_training_mode_is_warned_of(held_as):
    network = nn.Sequential(nn.Linear(4, 4), nn.Dropout())

    class Agent:
        def __init__(self):
            self.network = network

        def act(self, observation):
            return self.network(torch.tensor(observation).float()).argsort()

    hidden = {"agents": [Agent()]}
    agent = {
        "itself": Trained(network, action="scores"),
        "a closure": Trained(lambda x: network(torch.tensor(x).float()), action="scores"),
        "an attribute": Agent(),
        "deep in a container": lambda x: hidden["agents"][0].act(x),
    }[held_as]
    with pytest.warns(UserWarning, match="training mode, with Dropout"):
        figures(agent, periods=2)
    assert network.training
    network.eval()
    figures(agent, periods=2)


def test_the_warning_stays_with_the_result_and_a_scheduler_gives_it_too():
    agent = Trained(nn.Sequential(nn.Linear(4, 4), nn.Dropout()), action="scores")
    with pytest.warns(UserWarning, match="training mode") as caught:
        assert evaluate("Wireless", agent, periods=2, seeds=3).notes == [str(each.message) for each in caught]
    with pytest.warns(UserWarning, match="training mode"):
        Scheduler("Wireless", agent).priority()
    assert not nn.modules.module._global_forward_pre_hooks


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_scripted_and_compiled_modules_are_checked_too_and_compile_only_once():
    network, graphs = nn.Sequential(nn.Linear(4, 4), nn.Dropout()), []
    compiled = torch.compile(network, backend=lambda graph, _: graphs.append(graph) or graph, fullgraph=True)
    counts = []
    for module in (torch.jit.script(network), compiled, compiled):
        with pytest.warns(UserWarning, match="training mode, with Dropout"):
            figures(Trained(module, action="scores"), periods=2)
        counts.append(len(graphs))
    assert 0 < counts[1] == counts[2]


def test_batch_norm_in_training_mode_is_warned_of_and_learns_nothing_even_after_its_calls_go_unheard(monkeypatch):
    monkeypatch.setattr("ldfenv.models.torch_modules._MOST_CALLS_HEARD", 5)
    network = nn.BatchNorm1d(4)
    before = deepcopy(network.state_dict())
    with pytest.warns(UserWarning, match="training mode, with BatchNorm1d"):
        figures(Trained(network, action="scores", batched=True))
    torch.testing.assert_close(network.state_dict(), before)


def test_a_module_that_the_run_never_calls_by_itself_is_checked_too():
    class Functional(nn.Module):
        dropout = 0.5

        def act(self, observation):
            return nn.functional.dropout(torch.as_tensor(observation), self.dropout, self.training).argsort()

    class InAnotherThread:
        def __init__(self):
            self.network = nn.Dropout()

        def act(self, observation):
            with ThreadPoolExecutor() as pool:
                return pool.submit(self.network, torch.tensor(observation)).result().argsort()

    for agent in (Functional(), Functional().act, InAnotherThread()):
        with pytest.warns(UserWarning, match="training mode"):
            figures(agent, periods=2)


@pytest.mark.parametrize("played_as", [lambda act: act, Trained])
def test_a_scheduler_checks_what_its_agent_calls_and_leaves_other_threads_modules_alone(played_as):
    unrelated, dropout = nn.BatchNorm1d(4), nn.Dropout()

    def act(observation):
        trainer = threading.Thread(target=unrelated, args=[torch.ones(8, 4)])
        trainer.start()
        trainer.join()
        return dropout(torch.tensor(observation)).argsort()

    with pytest.warns(UserWarning, match="training mode, with Dropout,"):
        (scheduler := Scheduler("Wireless", played_as(act))).priority()
    assert (unrelated.num_batches_tracked, scheduler.period) == (1, 0)
    assert not nn.modules.module._global_forward_pre_hooks


def test_batch_norm_learns_nothing_from_evaluations_in_several_threads():
    network = nn.BatchNorm1d(4)
    agent, before = Trained(network, action="scores", batched=True), deepcopy(network.state_dict())
    with pytest.warns(UserWarning, match="training mode"), ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: figures(agent), range(4)))
    torch.testing.assert_close(network.state_dict(), before)


def test_seeding_with_no_model_lets_a_network_train():
    before = torch.get_rng_state()
    with seeded_globals(5):
        assert torch.is_grad_enabled()
        assert torch.rand(1) == torch.rand(1, generator=torch.Generator().manual_seed(5))
    assert torch.equal(torch.get_rng_state(), before)
