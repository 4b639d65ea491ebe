"""The commands that work on studies and their results."""

COMMANDS = {
    "sweep": "experiments.sweep",
    "report": "experiments.sweep",
    "reproduce": "experiments.checking",
    "compare": "experiments.checking",
    "tune": "experiments.tune",
}
