"""An actor-critic policy for PPO and A2C whose actions are permutations."""

import json
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import Space
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from ldfenv.agents.networks.features import COUNTS, describe_batch
from ldfenv.agents.networks.policy_file import About, save_policy
from ldfenv.agents.networks.scores import LearnedPolicy, ScorerWeights
from ldfenv.agents.pairing import listed_as, partners_of
from ldfenv.envs import Permutation
from ldfenv.learning.sb3.distribution import PlackettLuce
from ldfenv.learning.sb3.torch_features import describe_tensor, is_being_recorded
from ldfenv.models.calls import seeded_run
from ldfenv.models.replicas import name_of_wrapper
from ldfenv.models.setups import Setup
from ldfenv.models.trained import Trained
from ldfenv.models.watching import Watch
from ldfenv.models.wrapped_runs import ModelRuns
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.errors import InputError
from ldfenv.support.storage.files import PathLike

_OWN_WIDTH = 16
_PARTLY_SHARED = ("own_b", "own_out", "linear")
_WATCHED_PERIODS = 256  # before an export, to check a user's own wrappers
_GAIN = 4.0  # on the scores, so that ordinary learning rates can make a policy decisive; it changes no order


class _Tower(nn.Module):
    """The network that `ScorerWeights` describes: a number for each user, from (batch, users, features)."""

    def __init__(self, n: int, features: int, width: int) -> None:
        super().__init__()
        shapes = ScorerWeights.shapes(n, features, width, _OWN_WIDTH)
        # What all users share is learned from all their data at once, and folded into each user's on export.
        shapes |= {f"shared_{name}": shapes[name][1:] for name in _PARTLY_SHARED}
        # Saved models know the parameters by the name `p`.
        self.p = nn.ParameterDict({name: nn.Parameter(torch.zeros(shape)) for name, shape in shapes.items()})
        for name in ("w1", "w2", "own_w"):
            nn.init.normal_(self.p[name], std=shapes[name][0] ** -0.5)

    def weights(self) -> dict[str, Tensor]:
        weights = {name: self.p[name] for name in ScorerWeights._fields}
        return weights | {name: self.p[name] + self.p[f"shared_{name}"] for name in _PARTLY_SHARED}

    def forward(self, features: Tensor) -> Tensor:
        w = self.weights()
        hidden = torch.addmm(w["b1"], features.flatten(1), w["w1"]).relu_()
        joint = torch.addmm(w["b3"], torch.addmm(w["b2"], hidden, w["w2"]).relu_(), w["w3"])
        by_user = features.transpose(0, 1)
        own = torch.baddbmm(w["own_b"][:, None], by_user, w["own_w"].expand(by_user.shape[0], -1, -1)).relu_()
        alone = torch.bmm(w["own_out"][:, None], own.mT) + torch.bmm(w["linear"][:, None], by_user.mT)
        return joint + alone[:, 0].T


class _Towers(nn.Module):
    """Takes the place of SB3's `MlpExtractor`. The actor's latent vector is the users' scores."""

    def __init__(self, n: int, features: int, width: int) -> None:
        super().__init__()
        self.actor = _Tower(n, features, width)
        self.critic = _Tower(n, features, width)
        self.latent_dim_pi = n
        self.latent_dim_vf = 1
        with torch.no_grad():  # scores start as log-deficits, so the untrained policy is a noisy LDF
            self.actor.p["shared_linear"][0] = 1.0

    def forward_actor(self, features: Tensor) -> Tensor:
        return _GAIN * self.actor(features)

    def forward_critic(self, features: Tensor) -> Tensor:
        return self.critic(features).sum(-1, keepdim=True)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)


class PlackettLucePolicy(ActorCriticPolicy):
    """A policy for SB3's PPO and A2C. It scores each user, and samples a priority from `PlackettLuce`.

    It takes raw observations, so do not normalise them. Give its own arguments through `policy_kwargs`.

    The entropy is exact up to 8 users, and an unbiased estimate past that.

    Arguments:
        observation_space, action_space, lr_schedule: SB3 passes these.
        width: Of the hidden layers.
        classes: `scenario.system.classes`, to let it see each class's summed deficit.
        unit: The size of a typical payoff.
        entropy: False spares computing the entropy, for runs that give it no weight.
        **options: Those of SB3's `ActorCriticPolicy`.
    """

    def __init__(
        self,
        observation_space: Space[Any],
        action_space: Space[Any],
        lr_schedule: Schedule,
        *,
        width: int = 64,
        classes: Sequence[int] | None = None,
        unit: float = 1.0,
        entropy: bool = True,
        **options: Any,
    ) -> None:
        if not isinstance(action_space, Permutation):
            raise InputError(f"PlackettLucePolicy needs an env whose action is a Permutation, not {action_space}")
        n = action_space.n
        if observation_space.shape not in ((n,), (2 * n,)) or (classes is not None and len(classes) != n):
            raise InputError(f"PlackettLucePolicy needs the env's own observations, and classes for its {n} users")
        if "net_arch" in options or "activation_fn" in options:
            raise InputError("PlackettLucePolicy has a network of its own; size it with width, not net_arch")
        self.observation = "deficits" if observation_space.shape == (n,) else "history"
        self.classes = np.arange(n) if classes is None else np.unique(classes, return_inverse=True)[1]
        self.width = width
        self.unit = float(unit)
        self._entropy = entropy
        # The features have no parameters, so the actor and the critic lose nothing by sharing them.
        options |= {"ortho_init": False, "share_features_extractor": True}
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        self.action_dist = PlackettLuce(len(self.classes))
        super()._build(lr_schedule)
        nn.init.ones_(self.value_net.weight)
        nn.init.zeros_(self.value_net.bias)

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _Towers(len(self.classes), COUNTS[self.observation], self.width)  # type: ignore[assignment]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        inherited = super()._get_constructor_parameters()
        own = {"width": self.width, "classes": self.classes.tolist(), "unit": self.unit, "entropy": self._entropy}
        return {key: value for key, value in inherited.items() if key not in ("net_arch", "activation_fn")} | own

    def extract_features(self, obs: Any, features_extractor: Any = None) -> Tensor:
        # SB3 would first round to float32, which ties large deficits that differ.
        if is_being_recorded() or obs.requires_grad:
            return describe_tensor(obs, self.unit, self.classes.tolist(), self.observation == "history")
        return torch.from_numpy(describe_batch(obs.cpu().numpy(), self.unit, self.classes)).to(self.device)

    def get_distribution(self, obs: Any) -> Any:
        return self._get_action_dist_from_latent(self.mlp_extractor.forward_actor(self.extract_features(obs)))

    def predict_values(self, obs: Any) -> Tensor:
        return self.value_net(self.mlp_extractor.forward_critic(self.extract_features(obs)))

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        scores, latent = self.mlp_extractor(self.extract_features(obs))
        distribution = self._get_action_dist_from_latent(scores)
        return (
            self.value_net(latent),
            distribution.log_prob(actions),
            distribution.entropy() if self._entropy else None,
        )


def _check_exportable(trained: Trained, scenario: Scenario) -> Setup:
    try:
        setup = trained.setup(scenario.n_users)
        if any(isinstance(wrap, Watch) for wrap in setup.wrappers):
            with seeded_run(trained.model, 0):
                ModelRuns(setup, scenario, np.zeros(scenario.n_users), [0]).play(_WATCHED_PERIODS)
    except InputError as error:
        raise InputError(f"a policy file holds no wrappers, so this cannot be exported: {error}") from None
    extras = [name_of_wrapper(wrap) for wrap in setup.wrappers if not isinstance(wrap, Watch)]
    if setup.deficits == "signed":
        extras.append("signed deficits")
    if not extras and setup.observation != trained.model.policy.observation:  # which it tells by the size alone
        extras.append(f"observation={json.dumps(setup.observation)}")
    if extras:
        raise InputError(
            f"the model was trained with {' and '.join(extras)}, which a policy file cannot hold. "
            "Train without, or give the model itself to ldfenv.evaluate."
        )
    for doubt in setup.doubts:
        warnings.warn(doubt, stacklevel=3)
    if left_out := " and ".join(map(name_of_wrapper, setup.wrappers)):
        warnings.warn(
            f"a policy file holds no wrappers, so it lacks {left_out}. If that ever changes an observation or an "
            "action, the file is not your model: give the model itself to ldfenv.evaluate.",
            stacklevel=3,
        )
    return setup


def export_policy(model: Any, scenario: ScenarioLike, path: PathLike | None = None) -> LearnedPolicy:
    """Turn a model that was trained with `PlackettLucePolicy` into an agent that runs without torch.

    Arguments:
        model: The SB3 model. To say what it saw, give it as an `ldfenv.Trained`.
        scenario: The one that it was trained on: a name, a path or a `Scenario`.
        path: Where to write the policy file, if anywhere.

    Returns:
        An agent that takes the model's most likely priority.

    Raises:
        InputError: If the model saw anything but the env's own observations of truncated deficits, since a policy file
            holds only the network.
    """
    trained = model if isinstance(model, Trained) else None
    model = model if trained is None else trained.model
    policy = getattr(model, "policy", None)
    loaded = load_scenario(scenario)
    if not isinstance(policy, PlackettLucePolicy) or len(policy.classes) != loaded.n_users:
        raise InputError(f"only a model with a PlackettLucePolicy for the {loaded.n_users} users can be exported")
    if trained_on := _check_exportable(trained or Trained(model), loaded).users:
        loaded = listed_as(loaded, partners_of(trained_on, loaded.system.names)) or loaded
    actor = policy.mlp_extractor.get_submodule("actor")
    assert isinstance(actor, _Tower)
    weights = ScorerWeights(**{name: tensor.detach().cpu().numpy().copy() for name, tensor in actor.weights().items()})
    about = About(
        scenario=loaded.name,
        fingerprint=loaded.fingerprint,
        system=loaded.system.fingerprint,
        observation="history" if policy.observation == "history" else "deficits",
        classes=tuple(policy.classes.tolist()),
        unit=policy.unit,
        steps=model.num_timesteps,
        settings={},
        users=loaded.system.names,
    )
    learned = LearnedPolicy(weights, about)
    if path is not None:
        save_policy(learned, path)
    return learned
