"""What each row of a block holds while its lanes follow orbits."""

# Rows with one number for each lane.
TIME = 0
STEP = 1  # the size of the next step
STEPS = 2  # steps tried so far
UNTIL = 3  # the lane pauses at exactly this time,
LIMIT = 4  # or after this many steps
STATUS = 5
SET = 6  # which column of the inputs is in the lane
RTOL = 7
LONGEST = 8  # the largest step allowed
LOWEST = 9  # a population below this is negative
CEILING = 10  # a state beyond this has diverged
GROWTH = 11  # the powers of two taken out of the tangent vector
ROUGH = 12  # 1 once a fixed step has been too large to trust
PERIOD = 13  # of the forcing
LAST_TIME = 14  # before the latest step
LEAPING = 15  # 1 while a map takes several iterations at a time; see `leaps`
TIME_SCALE = 16  # a time over which, at the start, nothing changes much
SWITCHED_AT = 17  # when the equations last jumped or kinked
UNPROVEN = 18  # 1 until the floors have been shown to hold
FIRST_FIELD = 19

# Fields, with one row for each state: state i's is FIRST_FIELD + field * size + i.
STATE = 0
TANGENT = 1
PEAK = 2  # the largest size so far
LOW = 3  # these three hold true values, whatever the depth
HIGH = 4
SUM = 5  # the integral over time
DEPTH = 6  # the true state is STATE * 2**-DEPTH; see `underflow`
TANGENT_DEPTH = 7
LAST_STATE = 8  # the true one, before the latest step
FLOOR = 9  # 0 for a state that cannot go negative, and otherwise minus infinity
GRACE = 10  # RTOL * TIME_SCALE**2 for a state that began with neither size nor rate, and otherwise 0
PARAMETERS = 11  # one row for each, and after them the rows that one analysis adds for itself

# A depth is a multiple of this.
LIFT = 256

# Values of STATUS. The last three are also the numbers of those regimes.
RUNNING = 0
PAUSED = 1
EVENT = 2  # something that the analysis watches for happened in the latest step
FRESH = 3  # waits for its first step size
STALLED = 4  # the step has shrunk to nothing, and the cause is yet to be found
DIVERGED = 5
NEGATIVE = 6
FAILED = 7
IDLE = 8

# Which setting ended a set before it had an answer.
NO_LIMIT, T_MAX_LIMIT, MAX_STEPS_LIMIT, DT_LIMIT = range(4)
