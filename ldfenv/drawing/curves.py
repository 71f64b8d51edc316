"""The learning curve of a training run."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ldfenv.drawing.style import colour, label


def learning_curve(record: dict[str, Any]) -> Figure:
    figure = Figure((11, 4.2), layout="constrained")
    figure.suptitle(f"Training on {label(record['policy']['scenario'])}, scored on validation workloads")
    stable = {name: score for name, score in record["baselines"].items() if score["verdict"] == "stable"}
    steps = [point["steps"] for point in record["curve"]]
    even = record["policy"]["settings"].get("objective") == "evenness"
    titles = {"deficit": "mean total deficit"} | (
        {"sd_ratio": "worst SD ratio"} if even else {"repeats": "repeat failures"}
    )
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items()):
        values = [point.get(key, np.nan) for point in record["curve"]]
        axes.plot(steps, values, "o-", color=colour(0), ms=3, label="during training (short runs)")
        axes.plot(
            record["policy"]["steps"],
            record["validation"].get(key, np.nan),
            "*",
            color="k",
            ms=10,
            label="chosen (long runs)",
        )
        for index, (name, score) in enumerate(record["baselines"].items(), 1):
            shown = score.get(key, np.nan) if name in stable else np.nan
            axes.axhline(
                shown, color=colour(index), ls="--", label=name if name in stable else f"{name} ({score['verdict']})"
            )
        axes.set(xlabel="steps", ylabel=title, yscale="log" if max(values) > 10 * min(values) > 0 else "linear")
    figure.axes[0].legend(fontsize=8)
    return figure
