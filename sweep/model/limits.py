"""How large a model may be. Each limit is well above real use, and is stated in docs/formats.md."""

MOST_EVENTS = 256
MOST_STATES = MOST_OUTPUTS = 1000
MOST_NAMES = 20_000
LONGEST_NAME = 100
LONGEST_EXPRESSION = 50_000
LONGEST_MODEL = 500_000
DEEPEST_BRACKETS = 100
# Each + of a sum adds a level. Python's own parser gives up at about 3000.
DEEPEST_OPERATIONS = 1000
LARGEST_EXPONENT = 10**6
