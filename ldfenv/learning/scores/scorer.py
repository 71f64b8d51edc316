"""SB3's PPO on a network that scores each user, from which priorities are sampled."""

from collections.abc import Sequence
from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from ldfenv.agents.networks.scores import About, LearnedPolicy, ScorerWeights
from ldfenv.agents.networks.tensor_file import Tensors
from ldfenv.agents.tuning.space import payoff_unit
from ldfenv.envs import SchedulingVectorEnv
from ldfenv.learning.checkpoints import restore_module, stored_module
from ldfenv.learning.sb3.policy import PlackettLucePolicy, export_policy
from ldfenv.learning.sb3.vec_env import SB3VecEnv
from ldfenv.learning.scores.advantages import Advantages
from ldfenv.learning.scores.imitation import imitate
from ldfenv.learning.scores.objective import Objective, Rewarded
from ldfenv.learning.settings import Settings
from ldfenv.learning.validation import Validator
from ldfenv.scenarios import Scenario
from ldfenv.simulator.channels import DEFICITS, SINCE_FAILURE, observation_with
from ldfenv.simulator.options import Options
from ldfenv.support.display.progress import working
from ldfenv.support.seeds import generator, spawn_seeds


class ScoresLearner:
    """A round is one episode of every env. It takes all its randomness from the seed and its own number, so
    the weights and the optimiser are all that a run needs in order to resume exactly."""

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.scenario = scenario
        self.settings = settings
        unit = payoff_unit(scenario)
        self.observation = observation = observation_with(
            SINCE_FAILURE if settings.objective == "clustering" else DEFICITS
        )
        self._options = Options(scenario, observation=observation)
        self.objective = Objective(
            scenario.n_users, unit, settings.level_cost, settings.repeat_cost, self._options.channels
        )
        native = SchedulingVectorEnv(settings.envs, scenario, max_episode_steps=None, observation=observation)
        self.env = Rewarded(SB3VecEnv(native, spawn=True, period_infos=False), self.objective)
        self._remaining, self.rounds = 1.0, settings.rounds
        self.rivals: Sequence[Any] = ()
        self.teacher: str | None = None
        self.imitated_steps = 0
        self.model = PPO(
            PlackettLucePolicy,
            self.env,
            learning_rate=lambda _: settings.learning_rate * self._remaining,
            n_steps=settings.rollout,
            batch_size=min(settings.batch, settings.envs * settings.rollout),
            n_epochs=settings.epochs,
            gamma=settings.discount,
            gae_lambda=settings.gae_lambda,
            policy_kwargs={"width": settings.width, "classes": scenario.system.classes, "unit": unit, "entropy": False},
            seed=spawn_seeds(settings.seed, 1, 1)[0] % 2**32,
            device="cpu",
        )
        self.model.set_logger(Logger(None, []))

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def begin(self, validator: Validator) -> None:
        if teacher := validator.teacher():
            with working(f"Imitating {teacher}"):
                self.teacher = teacher
                self.imitated_steps = imitate(
                    self.model.policy, teacher, self.scenario, self.objective, self.observation, self.settings.seed
                )

    def play_round(self, number: int) -> dict[str, float]:
        settings = self.settings
        if self.scenario.system.has_memory:  # these three judge an action on fresh workloads, which forget the burst
            settings = settings.model_copy(update={"pairing": 0.0, "replays": 0, "recovery": 0.0})
        for_env, for_torch, for_starts, for_pairs = spawn_seeds(settings.seed, 4, 2, number)
        self._remaining = 1 - number / settings.rounds
        set_random_seed(for_torch % 2**32)
        self.env.seed(for_env)
        starts = self.objective.starts(settings.envs, settings.recovering, generator(for_starts))
        self.env.set_options([{"deficits": start} for start in starts])
        self.model.set_env(self.env, force_reset=True)
        self.model.num_timesteps = self.imitated_steps + number * settings.round_steps
        paired = Advantages(self._options, self.objective, settings, for_pairs, settings.temperature * self._remaining)
        self.model.learn(settings.round_steps, paired, None, reset_num_timesteps=False)  # type: ignore[arg-type]
        return dict(self.model.logger.name_to_value)

    def policies(self) -> list[LearnedPolicy]:
        policy = export_policy(self.model, self.scenario)
        about = policy.about.model_copy(update={"settings": self.settings.model_dump(), "teacher": self.teacher})
        return [LearnedPolicy(policy.weights, about)]

    def revive(self, tensors: Tensors, about: dict[str, Any]) -> LearnedPolicy:
        return LearnedPolicy(
            ScorerWeights(**tensors), About.model_validate(about | {"users": self.scenario.system.names})
        )

    def state(self) -> tuple[Tensors, dict[str, Any]]:
        about = {"teacher": self.teacher, "imitated_steps": self.imitated_steps}
        return stored_module(self.model.policy, self.model.policy.optimizer), about

    def restore(self, tensors: Tensors, about: dict[str, Any]) -> None:
        self.teacher, self.imitated_steps = about["teacher"], about["imitated_steps"]
        restore_module(self.model.policy, self.model.policy.optimizer, tensors)
        self.model.num_timesteps = self.imitated_steps + about["rounds"] * self.settings.round_steps
