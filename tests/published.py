import json
from pathlib import Path

EXAMPLES = json.loads((Path(__file__).parent / "data" / "published.json").read_text())["examples"]
FLOWS = [example for example in EXAMPLES if "state_at" in example]
MAPS = [example for example in EXAMPLES if "iterates" in example]


def values_of(example):
    return example["parameters"] | dict(zip(("N1", "N2", "N3"), example["initial_state"], strict=True))


def name_of(example):
    return example["id"]
