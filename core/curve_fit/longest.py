"""Cutting windows of samples into the longest segments that hold, all windows side by side."""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array, Indices, Mask

Trial = Callable[[Indices, Indices], tuple[Mask, Array]]
"""Whether one segment from each start to its end holds, and its handles `(2, 2, k, curves)`."""

# A round costs about as much as this many samples, however few it has. So while there are
# few, each window tries several lengths at once.
_SAMPLES_PER_ROUND = 1200
_MOST_TRIES = 8
_FIRST_GUESS = 8


def longest_segments(
    start: Indices, stop: Indices, trial: Trial, slack: float
) -> Iterator[tuple[Indices, Array, Indices]]:
    """Search each window from its start, by growing and then narrowing down.

    Each round yields the starts whose segments got longer, their handles, and the new keys.
    The search may stop short by the share `slack` of a length.
    """
    good, bad = np.ones_like(start), stop - start + 1
    guess = np.minimum(stop - start, _FIRST_GUESS)
    while len(start):
        lengths = _lengths_to_try(good, bad, guess, stop - start)
        distinct = np.ones(lengths.shape, bool)
        distinct[1:] = lengths[1:] != lengths[:-1]
        windows = distinct.nonzero()[1]
        holds, handles = trial(start[windows], start[windows] + lengths[distinct])

        # The longest that holds wins, though a shorter one may have failed.
        passed = np.full(lengths.shape, -1)
        passed[distinct] = np.where(holds, np.arange(len(holds)), -1)
        winner = passed.max(axis=0)
        longer = winner >= 0
        good = np.where(longer, lengths[distinct][winner], good)
        bad = np.where(lengths > good, lengths, bad).min(axis=0)
        found = np.where(bad > stop - start, good == stop - start, bad - good <= 1 + good * slack)
        yield start[longer], handles[:, :, winner[longer]], (start + good)[found]

        start = start + good * found
        guess = np.where(found, good, good + (good + 1) // 2)
        good, bad = np.where(found, 1, good), np.where(found, stop - start + 1, bad)
        going = start < stop
        start, stop, good, bad, guess = (own[going] for own in (start, stop, good, bad, guess))


def _lengths_to_try(good: Indices, bad: Indices, guess: Indices, room: Indices) -> Indices:
    """`(tries, windows)`, rising: around the guess, or else between what holds and what fails."""
    tries = min(max(_SAMPLES_PER_ROUND // int(guess.sum()), 1), _MOST_TRIES)
    place = np.arange(tries)[:, None]
    around = np.rint(guess * 1.5 ** ((place - (tries - 1) // 2) / np.sqrt(tries))).astype(np.intp)
    between = good + (bad - good) * (place + 1) // (tries + 1)
    return np.minimum(np.maximum(np.where(bad > room, around, between), good + 1), bad - 1)
