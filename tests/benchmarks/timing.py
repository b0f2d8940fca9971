"""Timing that the benchmarks share."""

import time


def best_times(*calls, seconds=0.6, rounds=5):
    """The best warm time of each call, in seconds.

    The calls take turns, so that a busy moment of the machine slows them all alike.
    """
    best, repeats = [], []
    for call in calls:
        call()
        start = time.perf_counter()
        call()
        best.append(time.perf_counter() - start)
        repeats.append(max(1, int(2e-3 / best[-1])))
    deadline, done = time.perf_counter() + seconds, 0
    while time.perf_counter() < deadline or (done < rounds and sum(best) < 1):
        for k, call in enumerate(calls):
            start = time.perf_counter()
            for _ in range(repeats[k]):
                call()
            best[k] = min(best[k], (time.perf_counter() - start) / repeats[k])
        done += 1
    return best


def duration(seconds):
    """A time in the unit that suits it."""
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"


def heading(title):
    print(f"\n{title}")
    print(f"{'':30}{'ours':>10}{'error':>9}{'peer':>10}{'error':>9}{'ratio':>9}  target")


def report(name, ours, our_error, peer, peer_error, target=None):
    """Print one row: both times and errors, and how many times faster ours is."""
    verdict = (
        "" if target is None else f"{target:.3g}x {'met' if peer >= target * ours else 'MISSED'}"
    )
    theirs = "" if peer_error is None else f"{peer_error:.0e}"
    ratio = f"{peer / ours:.1f}" if peer < 1e4 * ours else f"{peer / ours:.1e}"
    print(
        f"{name:30}{duration(ours):>10}{our_error:9.0e}{duration(peer):>10}{theirs:>9}"
        f"{ratio:>8}x  {verdict}",
        flush=True,
    )
