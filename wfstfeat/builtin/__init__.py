"""What the commands use when nothing else is named. NOTICE credits its data."""

from pathlib import Path

MODEL = Path(__file__).with_name("english.model")
PRONUNCIATIONS = Path(__file__).with_name("english.rules")
PHONE_BIGRAM = Path(__file__).with_name("phones.arpa")
GRAPH = Path(__file__).with_name("an4.graph")
