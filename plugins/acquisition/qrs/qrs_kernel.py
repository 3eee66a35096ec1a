"""Decides which peaks of the band-passed ECG are beats.

It is either searching for a train of like, prominent, evenly spaced peaks, or following one. Each beat it
follows adds evidence, for or against; beats wait until the evidence is restored, and are dropped if it runs
out. Positions are indices of ``wave``; a ``peak`` is an index of ``heights``, which has one value a block.
"""

# pythran export advance((float[], float[], float[], float[]), int, int, float[], float[], float[:, :], bool)
# pythran export RATE, BLOCK, REFRACTORY, T_WAVE, MAX_PAUSE, LOCK_EVIDENCE, CURSOR, REPORTED, HELD_FROM, END
# pythran export SEARCH_AT, POLARITY, PROBLEM, BROKEN, SETTLED, FOUND, STATE_SIZE
# pythran export LOST_SAMPLES, FLAT, HUM, NOISE

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from hero_core import Floats

    Signals = tuple[Floats, Floats, Floats, Floats]  # wave, steps, heights and baseline of `FilteredEcg`

# The slots of ``state``. First the settings, in samples of the wave:
RATE = 0
BLOCK = 1
REFRACTORY = 2
T_WAVE = 3
MAX_PAUSE = 4
LOCK_EVIDENCE = 5
# Positions, which move when the buffers slide:
CURSOR = 6  # the next to be judged
LAST = 7  # the latest beat, waiting or not
REPORTED = 8  # the latest beat that waits no more
HELD_FROM = 9  # no beat will be reported before this
SEARCH_AT = 10
RESUMED = 11  # where following last began
DIAGNOSED = 12  # when there was last a plain reason for no beats
VOUCHED = 13  # the latest beat that spoke clearly for an ECG
END = 14  # of the input, once known
# The rest:
LOCKED = 15
POLARITY = 16
LEVEL = 17  # the usual height of a beat
CLUTTER = 18  # the usual height of the tallest other peak in an interval
TALLEST_OTHER = 19
USUAL_RR = 20
LAST_RR = 21
CONFIDENCE = 22
PROBLEM = 23
BROKEN = 24  # beats may have been missed since the last one reported
SETTLED = 25  # how many rows of ``beats`` are final
FOUND = 26  # how many are in use
STATE_SIZE = 27

NO_PROBLEM = 0
LOST_SAMPLES = 1
FLAT = 2
HUM = 3
NOISE = 4

LOOKAHEAD_S = 1.0
MAX_HOLD_S = 7.6
MAX_WAIT_S = 4.5
SEARCH_SPAN_S = 12.0
FAMILIAR_FOR_S = 30.0
FULL_CONFIDENCE = 14.0
ALIKE = 0.8  # the correlation from which two complexes count as one shape


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def is_peak(heights: Floats, peak: int) -> bool:
    return bool(heights[peak] > heights[peak - 1] and heights[peak] >= heights[peak + 1])


def background(heights: Floats, peak: int) -> float:
    """The envelope around a peak, leaving out whatever is as brief as a QRS complex."""
    near = heights[peak - 10 : peak + 11]
    total = 0.0
    for i in range(18):
        total += near[i] if near[i] < near[i + 3] else near[i + 3]
    return total / 18 + 1e-3 * float(heights[peak])


def steadiness(ecg: Signals, peak: int) -> float:
    """A peak's height over the slow swings around it. It is low for the jolts that movement makes."""
    near = ecg[3][peak - 10 : peak + 11]
    swing = 0.0
    for i in range(19):
        change = abs(near[i + 2] - near[i])
        swing += change if change < np.inf else 0.0
    return float(ecg[2][peak] / (swing / 38 + 1e-3 * ecg[2][peak]))


def crest(wave: Floats, at: int) -> float:
    """The position of the extreme at sample ``at``, from the cosine through it and its neighbours."""
    cosine = clamp((wave[at - 1] + wave[at + 1]) / (2 * wave[at]), -0.9, 0.999)
    tangent = (wave[at + 1] - wave[at - 1]) / (2 * wave[at] * math.sqrt(1 - cosine * cosine))
    return at + clamp(math.atan(tangent) / math.acos(cosine), -0.5, 0.5)


def cut_shape(wave: Floats, position: float, shape: Floats) -> None:
    """Fills ``shape`` with the wave around a position, by cubic interpolation."""
    whole = int(position)
    t = position - whole
    a, b = -0.75 * t * (1 - t) * (1 - t), (1.25 * t - 2.25) * t * t + 1
    d = -0.75 * t * t * (1 - t)
    c = 1 - a - b - d
    near = wave[whole - len(shape) // 2 - 1 :]
    for i in range(len(shape)):
        shape[i] = a * near[i] + b * near[i + 1] + c * near[i + 2] + d * near[i + 3]


def correlation(shape: Floats, template: Floats) -> float:
    both = first = second = 0.0
    for i in range(len(shape)):
        both += shape[i] * template[i]
        first += shape[i] * shape[i]
        second += template[i] * template[i]
    return both / (math.sqrt(first) * math.sqrt(second) + 1e-300)


def extreme(wave: Floats, start: int, stop: int, polarity: float) -> int:
    best = start
    for at in range(start, stop):
        best = at if polarity * wave[at] > polarity * wave[best] else best
    return best


def match(wave: Floats, peak: int, state: Floats, template: Floats, shape: Floats) -> tuple[float, float]:
    """The position of the peak's lobe that is most like the template's middle one, and that likeness."""
    block, polarity = int(state[BLOCK]), state[POLARITY]
    start, stop = (peak - 1) * block, (peak + 2) * block
    floor = max(0.0, 0.5 * polarity * wave[extreme(wave, start, stop, polarity)])
    position, likeness = (peak + 0.5) * block, -1.0
    for at in range(start, stop):
        top = polarity * wave[at]
        if top > floor and top > polarity * wave[at - 1] and top >= polarity * wave[at + 1]:
            lobe = crest(wave, at)
            cut_shape(wave, lobe, shape)
            alike = correlation(shape, template)
            if alike > likeness:
                position, likeness = lobe, alike
    return position, likeness


def echo(baseline: Floats, first: float, second: float) -> float:
    """How alike the slow waves are around two places, counted in blocks."""
    one, other = np.empty(17), np.empty(17)
    cut_shape(baseline, first + 0.6, one)
    cut_shape(baseline, second + 0.6, other)
    likeness = correlation(one[1:] - one[:-1], other[1:] - other[:-1])
    return likeness if likeness > 0 else 0.0


def evidence(
    ecg: Signals, peak: int, at: float, likeness: float, level: float, beside: float, other_rr: float
) -> float:
    """How strongly one beat speaks for an ECG rather than noise, roughly as a log likelihood ratio.

    ``beside`` is the position of the beat next to it, and ``other_rr`` a nearby interval; 0 if there is none.
    """
    height, block = ecg[2][peak], len(ecg[0]) // len(ecg[2])
    total = clamp(-math.log(1.001 - likeness) - 2.0, -1.0, 3.0)
    total += clamp(2.0 * math.log(height / background(ecg[2], peak) / 4.0), -4.0, 3.5)
    total += clamp(2.0 * math.log(steadiness(ecg, peak) / 3.8), -2.0, 0.0)
    if beside > 0 and total < 5:
        repeated = echo(ecg[3], at / block, beside / block)
        total += clamp(2.5 * (-math.log(1.001 - repeated) - 2.8), 0.0, 4.0)
    # The same shape at another size is a change of gain or a random spike; another shape may be ectopic.
    total -= clamp(5.0 * (abs(math.log(height / level)) - 0.2), 0.0, 10.0 if likeness > 0.95 else 1.2)
    if beside > 0 and other_rr > 0:
        change = abs(math.log(abs(at - beside) / other_rr))
        total += clamp(1.5 - 12 * change, -0.7, 1.2) - clamp(6 * (change - 0.75), 0.0, 5.0)
    return total


def diagnose(steps: Floats, tallest: float) -> int:
    """What is wrong with a stretch of input whose tallest peak is given, if that is plain to see."""
    smallest, largest, total, lost = np.inf, 0.0, 0.0, 0
    for i in range(len(steps)):
        step = abs(steps[i])
        if not step < np.inf:
            lost += 1
        elif step > 0:
            smallest, largest, total = min(smallest, step), max(largest, step), total + step
    if 2 * lost > len(steps):
        return LOST_SAMPLES
    if tallest < 0.02 * total / len(steps):
        return HUM
    # A converter's last bit or two can flicker in pulses as alike as any beats.
    return FLAT if largest < 3.5 * smallest else NOISE


def adopt(wave: Floats, peak: int, state: Floats, template: Floats) -> None:
    """Takes a peak as the template, centred on its R wave: the largest lobe, or a near equal before it."""
    block = int(state[BLOCK])
    start, stop = (peak - 1) * block, (peak + 2) * block
    up, down = extreme(wave, start, stop, 1.0), extreme(wave, start, stop, -1.0)
    at = up if wave[up] > -wave[down] else down
    sign = 1.0 if wave[at] > 0 else -1.0
    before, after = extreme(wave, at - block, at, -sign), extreme(wave, at + 1, at + block + 1, -sign)
    if -sign * wave[before] > max(0.72 * abs(wave[at]), 1.3 * abs(wave[after])):
        at, sign = before, -sign
    state[POLARITY] = sign
    cut_shape(wave, crest(wave, at) if wave[at] != 0 else float(at), template)


def towers(heights: Floats, peak: int) -> bool:
    before = max(heights[peak - 1], max(heights[peak - 2], heights[peak - 3]))
    after = max(heights[peak + 1], max(heights[peak + 2], heights[peak + 3]))
    return bool(before < heights[peak] and after <= heights[peak])


def trace_back(
    ecg: Signals, newest: int, seed: int, familiar: bool, state: Floats, template: Floats, shape: Floats
) -> tuple[float, float, float]:
    """The evidence for a train like the seed that runs up to now, where it starts, and its interval."""
    wave, heights = ecg[0], ecg[2]
    block, level = state[BLOCK], heights[seed]
    oldest = int(max(state[REPORTED] - 2 * state[RATE], newest * block - SEARCH_SPAN_S * state[RATE]) / block)
    total = best = later = later_rr = start = usual_rr = best_rr = 0.0
    even = 0
    for peak in range(newest, oldest, -1):
        if heights[peak] < 0.25 * level or not towers(heights, peak):
            continue
        position, likeness = match(wave, peak, state, template, shape)
        size = heights[peak] / level
        if size < 0.5:
            total -= 3.0 if likeness > 0.95 else 0.0
        elif likeness < 0.75 or (size > 2 and likeness < 0.95):
            harmless = size < 0.75 or heights[peak] > 6 * background(heights, peak)
            total -= clamp(size, 0.0, 2.0) * (0.5 if harmless else 1.5)
        else:
            rr = later - position if later > 0 else 0.0
            if rr > state[MAX_PAUSE]:
                break
            # The seed's likeness to itself says nothing, and a shape not seen lately has more to prove.
            total += evidence(ecg, peak, position, likeness if peak != seed else 0.9, level, later, later_rr)
            total -= 0.0 if familiar else 1.3
            usual_rr = rr if usual_rr == 0 else usual_rr + 0.3 * (rr - usual_rr)
            if later_rr > 0:
                # An interval twice the other spans an ectopic beat.
                change = abs(math.log(rr / later_rr))
                even += 1 if change < 0.3 or abs(change - 0.69) < 0.08 else -1
            later, later_rr = position, rr
            if total > best and even >= (-2 if familiar else 2):
                best, start, best_rr = total, position, usual_rr
        if total < best - 8:
            break
    return best, start, best_rr


def lock(
    ecg: Signals, seed: int, start: float, rr: float, state: Floats, template: Floats, shape: Floats
) -> None:
    """Starts following a train from its start, or from the last beat if that is not far before."""
    wave, heights, block = ecg[0], ecg[2], state[BLOCK]
    missing, earliest = start - state[REPORTED], state[HELD_FROM] + 2 * block
    if missing < 1.5 * rr:
        state[BROKEN] = 1 if earliest > state[REPORTED] + rr else 0
    # Keeping the old template, if it still fits, keeps the same point of the complex as the beat's time.
    position, likeness = match(wave, seed, state, template, shape)
    if likeness > 0.85:
        cut_shape(wave, position, template)
    else:
        adopt(wave, seed, state, template)
        state[BROKEN] = 1
    resume = max(
        earliest, start - 2 * block if missing > 2.5 * state[RATE] else state[REPORTED] + state[REFRACTORY]
    )
    state[LOCKED], state[PROBLEM], state[CONFIDENCE] = 1, NO_PROBLEM, FULL_CONFIDENCE - 2
    state[CURSOR], state[LAST] = np.floor(resume / block) * block, state[REPORTED]
    state[LEVEL], state[CLUTTER], state[TALLEST_OTHER] = heights[seed], 2 * background(heights, seed), 0
    state[USUAL_RR], state[LAST_RR], state[RESUMED] = rr, rr, resume


def search(ecg: Signals, now: int, state: Floats, template: Floats, shape: Floats) -> None:
    """Locks on to a train of beats if one ends about now, trying the latest tall peaks as its seed."""
    wave, steps, heights, _ = ecg
    block, rate = int(state[BLOCK]), state[RATE]
    newest = int(min(now - 12.0, state[END] / block))
    recent = newest - int(2.2 * rate / block)
    lately = now * block - state[REPORTED] < FAMILIAR_FOR_S * rate
    state[SEARCH_AT] = now * block + int((0.4 if lately else 1.0) * rate)
    tallest = heights[recent : newest + 1].max()
    problem = diagnose(steps[recent * block : (newest + 1) * block], tallest)
    if problem != NOISE:
        state[PROBLEM], state[DIAGNOSED], state[BROKEN] = problem, now * block, 1
        return
    if now * block - max(state[DIAGNOSED], state[REPORTED]) > MAX_HOLD_S * rate:
        state[PROBLEM] = NOISE
    old_template, old_polarity = template.copy(), state[POLARITY]
    best, start, rr, chosen, tried = 0.0, 0.0, 0.0, 0, 0
    for seed in range(newest, recent - 1, -1):
        tall = heights[seed] > 0.25 * tallest and towers(heights, seed)
        if tried < 4 and tall and heights[seed] > 2.8 * background(heights, seed):
            tried += 1
            state[POLARITY] = old_polarity
            familiar = (match(wave, seed, state, old_template, shape)[1] if lately else 0.0) > 0.85
            adopt(wave, seed, state, template)
            total, first, interval = trace_back(ecg, newest, seed, familiar, state, template, shape)
            if total > best:
                best, start, rr, chosen = total, first, interval, seed
    template[:] = old_template
    state[POLARITY] = old_polarity
    if best >= state[LOCK_EVIDENCE]:
        lock(ecg, chosen, start, rr, state, template, shape)


def merit(height: float, likeness: float, gap: float, state: Floats) -> float:
    """How well a peak would do as the next beat, for choosing between rivals."""
    size = height / state[LEVEL]
    lateness = min(abs(gap / state[USUAL_RR] - 1), 0.5) if gap < 2 * state[USUAL_RR] else 0.0
    return float(min(size, 1.0) - 0.1 * clamp(size - 1.5, 0.0, 3.0) + max(likeness, 0.4) - lateness)


def is_beat(
    ecg: Signals, peak: int, position: float, likeness: float, state: Floats, template: Floats, shape: Floats
) -> bool:
    """Whether a peak is tall enough for its timing, and, unless beyond doubt, beats the peaks after it."""
    wave, heights = ecg[0], ecg[2]
    height, level, usual_rr, block = heights[peak], state[LEVEL], state[USUAL_RR], state[BLOCK]
    gap = position - state[LAST]
    if gap < state[REFRACTORY] or (gap < state[T_WAVE] and likeness < ALIKE and height < 0.7 * level):
        return False
    noise = max(state[CLUTTER], 1.8 * background(heights, peak))
    threshold = clamp(math.sqrt(level * noise), 0.15 * level, 0.6 * level)
    if gap > 0.8 * usual_rr:
        threshold *= 0.6 if likeness > ALIKE else 0.8
    if height < max(threshold, min(1.5 * state[CLUTTER], 0.4 * level)):
        return False
    twin = likeness > 0.88 and 0.65 * level < height < 1.5 * level and height > 1.5 * noise
    sure = twin or height > max(2.8 * noise, 0.5 * level) * (1.0 if gap > 0.7 * usual_rr else 1.5)
    own = merit(height, likeness, gap, state)
    reach = state[REFRACTORY] if sure else max(state[REFRACTORY], 0.5 * usual_rr, 1.25 * usual_rr - gap)
    for rival in range(peak + 2, peak + 2 + int(min(reach, 0.75 * LOOKAHEAD_S * state[RATE]) / block)):
        if heights[rival] > 0.4 * min(height, level) and is_peak(heights, rival):
            other, alike = match(wave, rival, state, template, shape)
            if other - position < reach and merit(heights[rival], alike, other - state[LAST], state) > own:
                return False
    return True


def any_lost(steps: Floats, start: float, stop: float) -> bool:
    part = steps[int(max(start, 0.0)) : int(stop)]
    lost = 0
    for i in range(len(part)):
        lost += 0 if abs(part[i]) < np.inf else 1
    return lost > 0


def settle(state: Floats, beats: Floats, count: float) -> None:
    if count > state[SETTLED]:
        state[SETTLED], state[REPORTED], state[BROKEN] = count, beats[int(count) - 1, 0], 0


def unlock(state: Floats) -> None:
    if state[FOUND] > state[SETTLED]:
        state[BROKEN] = 1
    state[LOCKED], state[FOUND] = 0, state[SETTLED]


def follow(ecg: Signals, peak: int, state: Floats, template: Floats, shape: Floats, beats: Floats) -> None:
    """Judges one peak, and learns from it."""
    wave, steps, heights, _ = ecg
    height, level, block = heights[peak], state[LEVEL], state[BLOCK]
    position, likeness = (peak + 0.5) * block, 0.0
    accepted = False
    if height > max(0.09 * level, min(1.5 * state[CLUTTER], 0.4 * level)):
        position, likeness = match(wave, peak, state, template, shape)
        accepted = is_beat(ecg, peak, position, likeness, state, template, shape)
    rr = position - state[LAST]
    if not accepted:
        if rr > min(state[T_WAVE], 0.6 * state[USUAL_RR]):
            state[TALLEST_OTHER] = max(state[TALLEST_OTHER], min(height, 0.6 * level))
        return
    # Where hum or a swing is cut short, the filter rings much as it does for a beat.
    margin = 1.0 if likeness > 0.9 and 0.6 * level < height < 1.5 * level else 1.5 * block
    if position < state[HELD_FROM] or any_lost(steps, position - margin, position + margin + 1):
        return
    first = state[FOUND] == state[SETTLED]
    broken = (first and state[BROKEN] > 0) or any_lost(steps, state[LAST], position)
    other_rr = state[LAST_RR] if abs(rr - state[LAST_RR]) < abs(rr - state[USUAL_RR]) else state[USUAL_RR]
    beside = state[LAST]
    if broken or rr > state[MAX_PAUSE]:
        beside = 0.0
    weight = evidence(ecg, peak, position, likeness, level, beside, other_rr)
    row = int(state[FOUND])
    beats[row, 0], beats[row, 1] = position, np.nan if broken or rr > MAX_HOLD_S * state[RATE] else rr
    state[FOUND], state[LAST] = row + 1, position
    state[LEVEL] += (0.2 if likeness > ALIKE else 0.04) * (clamp(height, 0.5 * level, 1.6 * level) - level)
    state[CLUTTER] += 0.15 * (state[TALLEST_OTHER] - state[CLUTTER])
    state[TALLEST_OTHER] = 0
    if not broken:
        state[LAST_RR] = rr
        state[USUAL_RR] += 0.2 * (min(rr, 1.5 * state[USUAL_RR]) - state[USUAL_RR])
    if weight > (0.0 if likeness > ALIKE else 3.0) and likeness > 0.5:
        cut_shape(wave, position, shape)
        gain = 0.1 * level / height
        for i in range(len(shape)):
            template[i] = 0.9 * template[i] + gain * shape[i]
    state[CONFIDENCE] = min(FULL_CONFIDENCE, state[CONFIDENCE] + weight + 0.5)
    if weight > (0.5 if likeness > ALIKE else 2.5):
        state[VOUCHED] = position
    if state[CONFIDENCE] == FULL_CONFIDENCE and weight > 2.0 and likeness > 0.9:
        settle(state, beats, row + 1.0)
    elif state[CONFIDENCE] < 0:
        unlock(state)


def advance(
    ecg: Signals, start: int, stop: int, state: Floats, template: Floats, beats: Floats, ending: bool
) -> None:
    """Lets blocks ``start`` to ``stop`` arrive one by one. ``beats`` gets rows of position and interval."""
    block, rate = int(state[BLOCK]), state[RATE]
    lookahead = int(LOOKAHEAD_S * rate / block)
    shape = np.empty(len(template))
    for now in range(start, stop):
        if state[LOCKED] == 0 and now * block >= state[SEARCH_AT]:
            search(ecg, now, state, template, shape)
        while state[LOCKED] > 0 and state[CURSOR] <= (now - lookahead) * block:
            cursor = state[CURSOR]
            peak = int(cursor / block)
            state[CURSOR] += block
            if is_peak(ecg[2], peak):
                follow(ecg, peak, state, template, shape, beats)
            if state[FOUND] > state[SETTLED] and cursor - beats[int(state[SETTLED]), 0] > MAX_WAIT_S * rate:
                if (
                    state[CONFIDENCE] > FULL_CONFIDENCE - 8
                    and beats[int(state[SETTLED]), 0] <= state[VOUCHED]
                ):
                    settle(state, beats, state[SETTLED] + 1)
                else:
                    unlock(state)
            if cursor - max(state[LAST], state[RESUMED]) > state[MAX_PAUSE]:
                unlock(state)
        held_from = now * block - MAX_HOLD_S * rate
        if state[LOCKED] > 0:
            held_from = max(held_from, state[REPORTED] + state[REFRACTORY] - 3 * block)
        state[HELD_FROM] = max(state[HELD_FROM], held_from)
    if ending and state[LOCKED] > 0 and state[CONFIDENCE] > FULL_CONFIDENCE - 4:
        settle(state, beats, state[FOUND])
