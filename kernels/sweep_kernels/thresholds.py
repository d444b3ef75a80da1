"""Every threshold behind a label, with its reason. Distances are in each state's own scale."""

import math

# --- Scales
# A state's scale is its peak, or this many times its recent size if that is less,
RECENT_SIZES = 1e3
# but never less than this share of its terms, whose rounding it carries, nor the next share of its peak,
# unless it has stopped there.
SHARE_OF_TERMS, SHARE_OF_PEAK = 1e-5, 1e-20
# Newton's method leaves this share of the scale, or of the terms, in a state that is truly zero.
DUST_OF_SCALE, DUST_OF_TERMS = 1e-12, 1e-13
# An explicit step lasts at most so many of a state's own time scales. A stiff one makes no more noise.
LONGEST_STRIDE = 6.0
# Integrations start from plain floats, so for them a siphon this rare is at zero. It may still invade.
OUT_OF_REACH = 2.0**-900
# An orbit may land exactly on zero, or on a repeller, this early by design. Later, only rounding does it.
EARLY = 32
# Nor is it by design once the rounding of the start has grown by this factor, as in mod(4 x, 1).
MOST_MAGNIFIED = 1e7
# Or has shrunk by this one, but not to nothing, as just beside the top of a parabola.
MOST_SHRUNK = 1e-5
# Beyond this many times the largest initial value, an orbit has diverged.
CEILING = 1e100
# Of a step or a period, to get off any special phase. Any share will do that is no simple fraction.
ODD_SHARE = 0.3719

# --- Proposals
# A return, or an equilibrium, this near the orbit is a candidate.
NEAR = 0.1
# A return is a record if it is nearer than this share of the last.
RECORD = 0.7
# A return this near is the orbit itself. For a flow it is also so many tolerances.
SAME_POINT, SAME_TOLERANCES = 1e-7, 100
# A distant candidate costs many periods to test, so it waits until the orbit has done this many.
PERIODS_TO_WAIT = 32.0
# A tangent that has lately grown by so many e-folds is not near anything stable. The swings in speed round
# a relaxation cycle may reach the second, so at the end only that spares a full search.
STRETCHING, SURELY_STRETCHING = 3.0, 30.0
# Of the time between two visits. So soon after one, the orbit is still on the section.
STILL_ON_SECTION = 1e-6

# --- Newton's method and shooting
# Integrations that serve as evidence use this tolerance, whatever the user's.
TIGHT_RTOL = 1e-12
# What such an integration round a cycle may be off by.
SHOOTING_NOISE = 1e-11
# A step this small has converged, if it is a tenth of the one before. Steps that only halve are closing on
# a double root, or on the ghost of one.
CONVERGED_STEP, QUADRATIC_SHRINKING = 1e-8, 0.1
# And a step this small has in any case.
NEGLIGIBLE_STEP = 1e-13
# After this step, a flow's cycle with no multiplier near 1 is as exact as shooting can make it.
LAST_SHOOTING_STEP = 2e-7
# A population that a step shrinks by this factor is converging on zero, and is put there.
NEWTON_COLLAPSE = 1e-6
# A cycle that is all but found, and whose neighbours part by this much in a period, is not worth finishing.
ALL_BUT_FOUND, PLAINLY_UNSTABLE = 0.02, 0.2
# Of an equation's terms. Newton's method leaves about 1e-15, and a looser share would let a slow drift hide
# behind a fast exchange.
BALANCED_TERMS = 1e-12
# Implicit Euler steps last a million of the fastest time scales. One that shrinks a population a hundredfold
# ends it.
EULER_SHIFT, EULER_COLLAPSE = 1e-6, 1e-2
# A large flow's rough monodromy matrix leaves a multiplier in doubt by this much.
DOUBTFUL_MULTIPLIER = 1e-3

# --- Equilibria and cycles
# Eigenvalues this small beside the largest are zero, for all that rounding can tell.
ZERO_RATE = 1e-12
# And so is the logarithm of a multiplier this small, for a map and for a flow.
NEUTRAL_MAP, NEUTRAL_FLOW = 1e-9, 1e-6
# Below this it is so stable that an orbit which closes is as near its cycle as Newton's method would get.
FIRMLY_STABLE = -0.05
# A neutral cycle closes to this share of its width, for a map and for a flow.
CLOSED_MAP, CLOSED_FLOW = 1e-13, 1e-9
# An orbit whose neighbours part this fast over one period is not near a stable cycle.
REPELLING = math.log(2)
# A confirmed cycle closes a million times better than this.
CAME_BACK = 1e-4
# Of each state's range. A doubled cycle that can be confirmed at all has halves much further apart than this.
SAME_REPEAT = 1e-5
# A state that varies less than this over a cycle is steady, and its maxima are noise.
STEADY_ON_A_CYCLE = 1e-8
# Step control chatters at a jump on a cycle of this share of the run, far too short to be the system's.
CHATTER = 1e-8
# An orbit has arrived once it is this near, or so many tolerances.
ARRIVED, ARRIVED_TOLERANCES = 1e-8, 100
# On a line of equilibria, it must also have moved by less than this in its latest window. One that creeps
# along beside a fast exchange would balance to within rounding.
STOPPED = 1e-4
# Below this share of its peak, a population is gone if it still falls as this power of the time, or faster.
FADED, STILL_FALLING = 1e-15, 0.01
# A change, or a negative value, this small is nothing.
NEGLIGIBLE = 1e-9
# An orbit within so many roundings of a sink is on it.
ROUNDINGS_OFF = 16.0
# A candidate is too small to see with scales this many times its size. A population is refined by its own
# size, so only the test of a cycle's width needs its scale.
COARSEST, COARSEST_FOR_POPULATIONS = 1e4, 1e7
# On the way in to zero the Jacobian is looked at from this size on, and down to the next.
SURELY_NEAR_ZERO, SCANNED_DOWN_TO = 1e-6, 1e-9
# The logarithm of a multiplier so small that rounding in a conserved quantity could swamp it.
SMALL_MULTIPLIER = -5.0
# And of one whose square is about to underflow, which spoils an eigenvalue.
FAINTEST_MULTIPLIER = -300.0
# A state has turned once it has come back by this share of itself, which is more than the steps' noise.
TURNED_BACK = 1e-11
# E-folds that take an orbit on a repeller from rounding to the states' own size, with some to spare.
E_FOLDS_TO_PART = 50.0

# --- Attraction
# Shares of the orbit's distance from the candidate, at which points are followed.
RUNGS = (1.0, 0.7, 0.45, 0.25, 0.12, 0.05, 0.015, 0.003)
# This near, times the margin of stability, the linearisation speaks for itself.
PLAINLY_LINEAR = 1e-6
# An orbit that nears a sink goes on instead, until it has taken so many steps, or while it would be that near
# within so many times its age. That costs no more than rungs.
FIRST_RUNGS, AGES_TO_WAIT = 128, 2.0
# A point that has closed in by this factor needs no rate.
ALL_BUT_GONE = 1e-3
# No period is asked to shrink an offset by more than this.
FASTEST_CREDITED = math.log(0.25)
# Rungs are followed accurately enough to see the nearest close in, and never more coarsely than this.
COARSEST_RUNG_RTOL = 1e-7

# --- Chaos and tori
# Windows grow with the run, so this many cover its last three quarters. Fewer than the next show no scatter.
JUDGED_WINDOWS, FEWEST_WINDOWS = 12, 8
# Growth or decay by fewer e-folds could be a passing phase, or polynomial.
E_FOLDS, STANDARD_ERRORS = 10.0, 4.0
# A window that is cut short has the same noise at its ends, so it counts as at least this share of all.
SHORTEST_WINDOW = 0.5 / JUDGED_WINDOWS
# Chaos that has ended leaves a positive average behind, so the last windows must keep this share of it.
STILL_STRETCHING = 0.4
# Chaos that has stretched its tangent so far gets no second look. Most transients are far shorter.
LASTING_CHAOS = 750.0
# E-folds a step. The errors of a rough tangent can turn shear into a third of this, at most.
PLAIN_GROWTH = 3e-3
# An orbit whose tangent has shrunk so far has settled, and gains nothing by a second look.
LONG_SETTLED = 100.0
# A range this narrow is no motion.
STEADY = 1e-7
# By this share of its width a range may move between the halves of the judged stretch. Logarithms that span
# more than the last figure hide much, and are held to the second share.
SAME_RANGE, SAME_WIDE_RANGE, WIDE = 0.5, 0.15, 40.0
# A state may be dying out once it is below this share of its peak.
DWINDLED = 1e-4
# An orbit that comes back this near has a cycle, though none was confirmed.
CLOSES = 1e-6
# A return this near is exact, so the orbit is on no torus.
EXACT_RETURN = 1e-10
# Returns that come sooner than so many samples say nothing of a long cycle.
LONG_RETURN = 16.0
# Weighted averages on a torus agree to this. Those that agree to the next may do so in a longer integration.
SAME_AVERAGE, PROMISING_AVERAGE = 1e-6, 1e-2
# A flow's third integration costs more than all the rest, so it is for those that have come this near.
NEARLY_SAME_AVERAGE = 1e-5
# Jumps slow them down to this, where a tangent that shrinks already rules out a spiral.
SAME_AVERAGE_ACROSS_JUMPS = 1e-3
# A torus's tangent grows by between these e-folds in a weighted integration. Shear accounts for the second.
NEUTRAL_TANGENT = (-0.02, 1.5)
# Once it has shrunk by more e-folds, the tangent across a flow is lost in the error of its part along it.
MOST_TANGENT_SHRINKING = 8.0
# Sinks are sought within this reach of a chaotic orbit, since it may yet fall into one.
SINK_REACH = 10.0
# Chaos is clear of a sink if its nearest points still escape when brought in to this share of their distance.
# The second will do after so many steps, which come nearer. Any more lets Lorenz's longest transients pass.
CLEARANCE, CLEARANCE_IN_A_LONG_RUN, LONG_RUN = 0.7, 0.8, 300_000
# A species is felt if it changes some growth rate by this share.
NOTICEABLE = 1e-3
# The rates are compared with those at this share of its size, where it is as good as absent.
TRIAL_RARITY = 1e-9
# E-folds a step, over the square root of rtol. Only orbits that all but collide get more from step control.
FALSE_GROWTH = 30.0
# They bring a divisor below this share of its largest. Kepler's orbits first look chaotic at about 1e-5.
NEAR_COLLISION = 1e-3

# --- Heteroclinic cycles
# So many e-folds below its peak, a species acts on nothing.
RARE = 20.0
# Passing from one saddle to the next moves a rarity by a few e-folds, so each must gain more than this.
RARER = 10.0
# An invader starts at this share of its peak, and its integration must end this near the next saddle.
INVADER_SHARE, AT_THE_SADDLE = 1e-6, 1e-3

# --- Runaways
# Growth by the first factor is suspect, and a state that has grown by the second is part of it.
SUSPECT, DRAGGED_ALONG = 1e12, 1e6
# It must go on alike, to the first share, when it is so many decades larger.
ALIKE, DECADES = 1e-3, 67.0
# Growth feeds on itself if it is the second factor too fast, when it is larger by the first.
TRIAL_ENLARGEMENT, FAR_FASTER = 1e12, 1e6
# A look ahead needs only sizes. Growth goes on if its last stretch, this share of the rest, sets a record.
LOOK_AHEAD_RTOL, LAST_STRETCH = 1e-5, 0.125

# --- Time
# Periods are commensurate if their ratio is whole to this share. A phase's is measured, and so less exact.
WHOLE_RATIO, WHOLE_MEASURED_RATIO = 1e-12, 1e-9
# And to this share of one turn, or else fast turns would often come round together by chance.
WHOLE_TURNS = 1e-8
# A stimulus is over once it stays within this share of its largest value from its limit.
CALM = 1e-12
# The first share will do for one that fades as a power of the time, and would take this many times as long.
NEARLY_CALM, LONGEST_WAIT = 1e-6, 50.0
# A timer has stopped being reset if it has run for this share of the time.
UNINTERRUPTED = 0.75
# Of its width, by which a range that was seen only at steps may fall short.
BETWEEN_STEPS = 0.05
# A trend that is still changing at the last so many looks has no limit.
SETTLED_LOOKS = 10
# A term may hide a pulse if its enclosure passes its values at two samples by this times their difference.
PULSE_OVERSHOOT = 1e3
# One that does so between more pairs of samples is only enclosed loosely, as t / (1 + t) is.
MOST_PULSE_GAPS = 4
# Shares of the judged stretch at which a point must balance, under drives that never repeat.
BALANCE_MOMENTS = (0.0, 0.137, 0.382, 0.618, 0.905)
# Of its peak, for a species that is put back: clear of underflow, and too little to disturb the others.
LEAST_REINTRODUCED, MOST_REINTRODUCED = 1e-250, 1e-20
