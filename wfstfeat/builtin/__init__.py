"""The model and graph that `decode` uses when none is named. NOTICE credits their data."""

from pathlib import Path

MODEL = Path(__file__).with_name("an4.model")
GRAPH = Path(__file__).with_name("an4.graph")
