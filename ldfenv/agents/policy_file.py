"""Policy files: safetensors, which hold numbers and text and so cannot run code."""

import hashlib
import json
import warnings
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import safetensors.numpy
from pydantic import Field

from ldfenv.agents.features import COUNTS
from ldfenv.agents.learned import LearnedPolicy, Weights
from ldfenv.scenarios import ScenarioLike, load_scenario
from ldfenv.support.documents import Model, validate
from ldfenv.support.errors import InputError
from ldfenv.support.files import PathLike, read_bytes, write_atomically

FORMAT = 1
MAX_MEGABYTES = 256

Tensors = dict[str, np.ndarray]


class About(Model):
    """What a policy was trained on, and how. `system` is the fingerprint without the requirements."""

    scenario: str
    fingerprint: str
    system: str
    observation: Literal["deficits", "history"]
    classes: tuple[Annotated[int, Field(ge=0, lt=10_000)], ...] = Field(min_length=1)
    unit: float = Field(gt=0)
    steps: int = Field(ge=0)
    teacher: str | None = None  # the baseline that training began by imitating
    settings: dict[str, Any]


def _checksum(tensors: Tensors, about: str) -> str:
    parts = (name.encode() + tensors[name].tobytes() for name in sorted(tensors))
    return hashlib.sha256(b"".join(parts) + about.encode()).hexdigest()


def write_tensors(path: PathLike, kind: str, tensors: Tensors, about: dict[str, Any]) -> None:
    tensors = {name: np.asarray(tensor, order="C") for name, tensor in tensors.items()}
    header = {"kind": kind, "format": FORMAT, "about": about, "checksum": _checksum(tensors, json.dumps(about))}
    # One metadata key, since safetensors orders several at random and equal runs should give equal bytes.
    write_atomically(path, safetensors.numpy.save(tensors, {"ldfenv": json.dumps(header)}))


def read_tensors(path: Path, kind: str) -> tuple[Tensors, Any]:
    data = read_bytes(path, MAX_MEGABYTES)
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: a zip archive, not a {kind} file. To run a model of SB3's own, use module:factory.")
    try:
        tensors = safetensors.numpy.load(data)
        metadata = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")]).get("__metadata__") or {}
        header = dict(json.loads(metadata.get("ldfenv", "{}")))
    except (safetensors.SafetensorError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{path}: damaged, or not a safetensors file ({error})") from None
    if header.get("kind") != kind:
        raise InputError(f"{path}: a safetensors file, but not a {kind} that ldfenv wrote")
    if header.get("format") != FORMAT:
        raise InputError(
            f"{path}: format {header.get('format')} is not one that this ldfenv reads ({FORMAT}); upgrade ldfenv"
        )
    if header.get("checksum") != _checksum(tensors, json.dumps(header.get("about"))):
        raise InputError(f"{path}: the file is damaged: its checksum does not match")
    return tensors, header.get("about")


def save_policy(policy: LearnedPolicy, path: PathLike) -> None:
    write_tensors(path, "policy", policy.weights._asdict(), policy.about.model_dump())


def load_policy(path: PathLike, scenario: ScenarioLike | None = None) -> LearnedPolicy:
    """Read a policy file. With a `scenario`, refuse another number of users and warn of another system."""
    path = Path(path)
    tensors, header = read_tensors(path, "policy")
    about = validate(About, header, path)
    width, own = (tensors[name].shape[-1] if name in tensors and tensors[name].ndim else 0 for name in ("b1", "own_w"))
    shapes = Weights.shapes(len(about.classes), COUNTS[about.observation], width, own)
    if {name: tensor.shape for name, tensor in tensors.items()} != shapes:
        raise InputError(
            f"{path}: the file is damaged: its tensors do not form a network for {len(about.classes)} users"
        )
    if not all(tensor.dtype == np.float32 and np.isfinite(tensor).all() for tensor in tensors.values()):
        raise InputError(f"{path}: the file is damaged: its weights must be finite float32 numbers")
    if scenario is not None:
        loaded = load_scenario(scenario)
        if len(about.classes) != loaded.n_users:
            raise InputError(
                f"{path}: the policy is for the {len(about.classes)} users of {about.scenario}, "
                f"but {loaded.name} has {loaded.n_users} users"
            )
        if about.system != loaded.system.fingerprint:
            warnings.warn(f"{path}: trained on another system ({about.scenario}) than this {loaded.name}", stacklevel=2)
    return LearnedPolicy(Weights(**{name: np.array(tensor) for name, tensor in tensors.items()}), about, path.stem)
