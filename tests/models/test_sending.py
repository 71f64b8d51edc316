import dataclasses
from typing import NamedTuple

from ldfenv.models.unwrapping import _pickled
from tests.builders import python


def test_a_function_and_the_classes_that_it_uses_reach_another_process_whole(write):
    """As a user's wrapper must. Each cloudpickle before 3.0 loses one of these on Python 3.11."""

    class Shift(NamedTuple):
        by: int

    @dataclasses.dataclass
    class Settings:
        scale: int = 3

    def transform(x):
        return dataclasses.asdict(Settings())["scale"] * x + Shift(1).by

    path = write("sent", _pickled(transform))
    assert python("-c", "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))(2))", path) == "7\n"
