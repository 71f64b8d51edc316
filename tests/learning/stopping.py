"""Stopping a training run part of the way, as Ctrl-C does."""

import pytest

from ldfenv.learning import train
from ldfenv.learning.corrections.corrector import CorrectionsLearner


def check_that_it_resumes(scenario, settings, folder):
    """A run that is stopped at its sixth round ends with the files of one that was not. Returns the whole run."""
    play = CorrectionsLearner.play_round

    def until_the_sixth(self, number):
        if number == 6:
            raise KeyboardInterrupt
        return play(self, number)

    whole = train(scenario, folder / "whole.safetensors", settings)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CorrectionsLearner, "play_round", until_the_sixth)
        with pytest.raises(KeyboardInterrupt):
            train(scenario, folder / "stopped.safetensors", settings)
    train(scenario, folder / "stopped.safetensors", settings)
    for name in ("{}.safetensors", "{}.run/checkpoint.safetensors"):
        assert (folder / name.format("whole")).read_bytes() == (folder / name.format("stopped")).read_bytes()
    return whole
