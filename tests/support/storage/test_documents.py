from typing import Literal

import pytest
from pydantic import Field

from ldfenv import InputError
from ldfenv.support.storage.documents import Model, validate


class Sample(Model):
    format: Literal[1] = 1
    bits: Literal["8", "16"] = "8"
    cores: int = Field(default=1, strict=True)
    share: float = Field(default=1, strict=True)
    joint: bool = Field(default=False, strict=True)
    name: str = ""


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"format": "1"}, 'format: "1" is text; write 1 without the quotes'),
        ({"format": 2}, "format: must be 1, not 2"),
        ({"bits": 16}, 'write "16" with the quotes'),
        ({"bits": ["16"]}, "without the brackets"),
        ({"bits": "166"}, 'Did you mean "16"?'),
        ({"cores": "2"}, "write 2 without the quotes"),
        ({"cores": 2.0}, "Write 2."),
        ({"share": "0.9"}, "write 0.9 without the quotes"),
        ({"joint": "True"}, "write true without the quotes"),
        ({"name": 7}, "Put it in quotes"),
    ],
)
def test_a_right_value_of_the_wrong_type_is_told_so(document, message):
    with pytest.raises(InputError) as refusal:
        validate(Sample, document, "file.toml")
    assert message in str(refusal.value)
