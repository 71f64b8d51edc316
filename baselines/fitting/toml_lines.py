"""Fitted laws as the lines of a scenario file."""

import numpy as np


def listed(numbers):
    return f"[{', '.join(np.format_float_positional(number, trim='-') for number in numbers)}]"


def inline(law):
    keys = law.model_dump()
    numbers = (f"{key} = {value}" for key, value in keys.items() if key != "distribution")
    return f'{{ distribution = "{law.distribution}", {", ".join(numbers)} }}'


def chain_lines(chain):
    rows = [f"  {listed(row)}," for row in chain.transitions]
    states = [f"  {inline(state)}," for state in chain.states]
    return ['distribution = "markov"', "transitions = [", *rows, "]", "states = [", *states, "]"]
