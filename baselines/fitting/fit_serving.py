"""Fit the Serving scenario to two logs of requests.

python baselines/fitting/fit_serving.py FOLDER [--write]

FOLDER holds azure_llm_conv.csv and azure_llm_code.csv, which are AzureLLMInferenceTrace_conv.csv and _code.csv of
Microsoft's AzurePublicDataset (github.com/Azure/AzurePublicDataset, CC-BY-4.0). baselines/requests_on_logs.py compares
the scenario with them.
"""

import argparse
import textwrap
from pathlib import Path

import numpy as np
from toml_lines import chain_lines, listed

from ldfenv.fitting.plain import binned, chain_of_levels
from ldfenv.scenarios.catalogue import built_in_path
from ldfenv.traces import Sheet, Trace

# Each stream's name, log, deadline in seconds and requirement
STREAMS = [
    ("chat", "azure_llm_conv.csv", 0.5, 0.99),
    ("assistant", "azure_llm_conv.csv", 2, 0.98),
    ("code", "azure_llm_code.csv", 4, 0.9),
]
TOKENS_A_SECOND = 28_500  # which puts the work near the limit of the tuned rules
HEAD = f"""\
# Written by baselines/fitting/fit_serving.py, from the logs of requests in Microsoft's AzurePublicDataset (CC-BY-4.0).
# They are described by Patel and others, "Splitwise", ISCA 2024.
format = 1
name = "Serving"
description = "Three streams of requests in bursts on one accelerator, fitted to real logs"
period = 0.01  # times are in seconds, and work is in tokens

[[resources]]
name = "accelerator"
speed = {TOKENS_A_SECOND}
preemptive = false"""


def fit(path):
    """The laws of a log's gaps and of its work."""
    sheet = Sheet(path)
    instants = sheet.instants(Trace(file=path.name, column="TIMESTAMP", unit="s")).values
    tokens = sheet.column(Trace(file=path.name, column="ContextTokens")).values
    return chain_of_levels(np.diff(np.sort(instants))), binned(tokens)


def wrapped(key, numbers):
    return "\n".join(
        [f"{key} = [", *textwrap.wrap(listed(numbers)[1:-1], 116, initial_indent="  ", subsequent_indent="  "), "]"]
    )


def as_toml(folder):
    lines = [HEAD]
    for name, log, deadline, requirement in STREAMS:
        gaps, work = fit(folder / log)
        lines += ["\n[[users]]", f'name = "{name}"', f"requirement = {requirement}", f"deadline = {deadline}"]
        lines += ['late = "shed"', "queue = 256", "known_work = true"]
        lines += [f"\n[users.interval]  # as in {log}", *chain_lines(gaps)]
        lines += ["\n[users.workload]", 'distribution = "discrete"']
        lines += [wrapped("values", work.values), wrapped("probabilities", work.probabilities)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the built-in scenario's file")
    args = parser.parse_args()
    if args.write:
        built_in_path("Serving").write_text(as_toml(args.folder))
    else:
        print(as_toml(args.folder), end="")
