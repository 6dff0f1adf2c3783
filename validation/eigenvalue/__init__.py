"""Critical systems with known answers. docs/validation.md says where each answer is from."""

import json
from pathlib import Path

PROBLEMS = {path.stem: path for path in sorted(Path(__file__).with_name("problems").glob("*.toml"))}
# Each quantity is its value and its standard error. Pin powers have a mean of 1 over the fuel.
REFERENCES = json.loads(Path(__file__).with_name("references.json").read_text(encoding="utf-8"))
