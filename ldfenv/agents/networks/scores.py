"""Policies that PPO trained, which score each user, run on NumPy arrays with no torch."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ldfenv.agents.base import PAYOFFS, CompiledAgent, knowledge
from ldfenv.agents.networks.features import Float32Array, describe_users
from ldfenv.agents.networks.layers import dense_layer
from ldfenv.simulator.channels import channels_of
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import kernel
from ldfenv.support.storage.documents import Model
from ldfenv.systems.priorities import sort_descending


class Provenance(Model):
    """What a policy was trained on, and how. `system` is the fingerprint without the requirements."""

    scenario: str
    fingerprint: str
    system: str
    observation: str
    classes: tuple[Annotated[int, Field(ge=0, lt=10_000)], ...] = Field(min_length=1)
    steps: int = Field(ge=0)
    teacher: str | None = None  # the baseline from which training began
    settings: dict[str, Any]
    users: tuple[str, ...] | None = None  # their names, from format 3

    @model_validator(mode="after")
    def _names_each_user(self) -> Self:
        if self.users is not None and not len(self.users) == len(set(self.users)) == len(self.classes):
            raise ValueError(f'"users" must have a different name for each of the {len(self.classes)} users')
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        state["__dict__"].setdefault("users", None)  # ldfenv 0.1 pickled none
        super().__setstate__(state)


class About(Provenance):
    observation: Literal["deficits", "history"]
    unit: float = Field(gt=0)


class ScorerWeights(NamedTuple):
    """A user's score is the sum of two networks' outputs and a linear term in its own features.

    The joint network (`w1` to `b3`) sees all users. The shared one (`own_`) sees one user at a time, and
    tells them apart by its biases and outputs. Matrices are (inputs, outputs).
    """

    w1: Float32Array
    b1: Float32Array
    w2: Float32Array
    b2: Float32Array
    w3: Float32Array
    b3: Float32Array
    own_w: Float32Array
    own_b: Float32Array
    own_out: Float32Array
    linear: Float32Array

    @staticmethod
    def shapes(n: int, features: int, width: int, own: int) -> dict[str, tuple[int, ...]]:
        joint = [(n * features, width), (width,), (width, width), (width,), (width, n), (n,)]
        return dict(zip(ScorerWeights._fields, [*joint, (features, own), (n, own), (n, own), (n, features)]))


class Scorer(NamedTuple):
    weights: ScorerWeights
    unit: float
    classes: IntArray
    sums: FloatArray
    features: Float32Array
    flat: Float32Array
    hidden: Float32Array
    own: Float32Array
    joint: Float32Array
    scores: FloatArray

    @kernel
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        w, count = self.weights, self.features.shape[1]
        describe_users(state, self.unit, self.classes, self.sums, self.features)
        for user in range(len(priority)):
            for k in range(count):
                self.flat[user * count + k] = self.features[user, k]
        dense_layer(self.flat, w.w1, w.b1, self.hidden[0], 0.0)
        dense_layer(self.hidden[0], w.w2, w.b2, self.hidden[1], 0.0)
        dense_layer(self.hidden[1], w.w3, w.b3, self.joint, -1e30)
        for user in range(len(priority)):
            dense_layer(self.features[user], w.own_w, w.own_b[user], self.own, 0.0)
            score = self.joint[user]
            for j in range(len(self.own)):
                score += self.own[j] * w.own_out[user, j]
            for k in range(count):
                score += self.features[user, k] * w.linear[user, k]
            self.scores[user] = score if score == score else 0.0
        sort_descending(self.scores, priority)


class LearnedPolicy(CompiledAgent):
    """Serves users by a network's scores, highest first: the most likely priority of the trained policy."""

    trained_deficits = "truncated"

    def __init__(self, weights: ScorerWeights, about: About, name: str = "ppo") -> None:
        self.weights = weights
        self.about = about
        self.observation = about.observation
        self.made_for_users = about.users
        self.knows = knowledge(channels_of(about.observation))
        self.knows += (PAYOFFS,) if about.teacher in ("max-weight", "approx-max-weight") else ()
        self.training_steps = about.steps
        super().__init__(name, len(about.classes))

    def rule(self, n_users: int) -> Scorer:
        w, classes = self.weights, np.array(self.about.classes)
        shapes = w.linear.shape, w.linear.size, (2, len(w.b1)), w.own_w.shape[1], n_users
        features, flat, hidden, own, joint = (np.zeros(shape, np.float32) for shape in shapes)
        sums, scores = np.zeros(classes.max() + 1), np.zeros(n_users)
        return Scorer(w, self.about.unit * TICKS, classes, sums, features, flat, hidden, own, joint, scores)
