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
ROUGH = 12  # when a fixed step was last too large to trust, or 0
LAST_TIME = 13  # before the latest step
LEAPING = 14  # 1 while a map takes several iterations at a time; see `leaps`
TIME_SCALE = 15  # a time over which, at the start, nothing changes much
SWITCHED_AT = 16  # when the equations last jumped or kinked
UNPROVEN = 17  # 1 until the floors have been shown to hold
TASK = 18  # the program that the lane waits for
METHOD = 19  # the task that takes its steps
HORIZON = 20  # when the run is to end
REVIEW_AT = 21  # the number of steps after which the method is chosen anew; see `review`
CHOSEN_AT = 22  # and after which it last went from explicit to stiff, or back
DOUBT = 23  # steps to wait, since the stiff method was tried in vain
REACH = 24  # how long the explicit steps were, in the fastest time scale
STIFF_LONGEST = 25  # see `growth`
DUE = 26  # the time of the next timed event or switch
HASTY = 27  # how many crossings in a row have come at once
IDEAL = 28  # the size that the last stiff step should have had, or 0
ARITHMETIC = 29  # how its steps allow for scaled states: ORDINARY, FED or EXACT; see `arithmetic`
WAITED = 30  # the share of the wait for the next check that long steps have used up; see `growth`
DAMPING = 31  # about the least damping ratio of any mode, at the last check
CLOSED = 32  # 1 once a gap between identical cells, or the like, has all but closed; see `parting`
WINDOW_STEPS = 33  # a window of an integration ends after so many steps,
WINDOW_TIME = 34  # or after this time
FIRST_FIELD = 35

# Fields, with one row for each state: state i's is FIRST_FIELD + field * size + i.
STATE = 0
TANGENT = 1
PEAK = 2  # the largest size so far
LOW = 3  # these three hold true values, even of a scaled state
HIGH = 4
SUM = 5  # the integral over time
SCALE_EXPONENT = 6  # the true state is STATE * 2**-SCALE_EXPONENT; see `underflow`
TANGENT_EXPONENT = 7
LAST_STATE = 8  # the true one, before the latest step
FLOOR = 9  # 0 for a state that cannot go negative, and otherwise minus infinity
GRACE = 10  # RTOL * TIME_SCALE**2 for a state that was empty at the start or the last jump, and otherwise 0
PARAMETERS = 11  # one row for each. The rows of switches and events follow, and then an analysis's own

# A scale exponent is a multiple of this.
SCALE_STEP = 256
# No step's own growth takes a scaled state to this. So one that is larger has had a source switched on,
# and is at its true size.
SURELY_UNSCALED = 2.0**-150

# Where nothing else limits a step, this keeps it finite.
LONGEST_STEP = 1e200
# A tangent's error may be this many times the state's.
TANGENT_LENIENCY = 1000.0
# Or this share of its length, where it is only to go on measuring plain chaos.
ROUGH_TANGENT = 1e-5
# Times that differ by this share are one time, as 3 * 0.1 and 0.3 are.
SAME_TIME = 4 * 2.0**-52
# What rounding does to a switch's level, as a share of its terms.
LEVEL_ROUNDING = 4 * 2.0**-52
# A level within this share of its terms is zero. That is wider than what a cut or a landing leaves.
ON_THE_SWITCH = 4 * LEVEL_ROUNDING

# Values of TASK. PLAIN is the map, RK4 or DOP853. A method's program has TASKS * ARITHMETIC added.
PLAIN, TAYLOR, STIFF, JUMP, REVIEW, GROWTH_CHECK, TASKS = range(7)

# Values of ARITHMETIC.
ORDINARY, FED, EXACT = range(3)

# Values of STATUS. DIVERGED, NEGATIVE and FAILED are also the numbers of those regimes.
RUNNING = 0
PAUSED = 1
EVENT = 2  # something that the analysis watches for happened in the latest step
FRESH = 3  # waits for its first step size
STALLED = 4  # the step has shrunk to nothing, and the cause is yet to be found
DIVERGED = 5
NEGATIVE = 6
FAILED = 7
PILED = 8  # failed, as events piled up or switches chattered
UNDERFLOWED = 9  # failed, as a state that cannot be scaled has come to matter below the floats
IDLE = 10

# What ended a set before it had an answer.
NO_LIMIT, T_MAX_LIMIT, MAX_STEPS_LIMIT, DT_LIMIT, EVENTS_LIMIT, TIME_LIMIT, PERIOD_LIMIT = range(7)
SINK_LIMIT, UNDERFLOW_LIMIT, ROUNDING_LIMIT = range(7, 10)
