"""What the benchmarks share: Markdown tables, timing, and the choice of parts to run."""

import argparse
import time
import tracemalloc


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def print_shares(title, columns, shares):
    """`shares` maps each row's name to a pair of shares for each column."""
    rows = [[name, *(f"{a:.0f} / {b:.0f}" for a, b in 100 * row)] for name, row in shares.items()]
    print_table([title, *columns], rows)


def fastest(calls, rounds):
    """The least time of each call. They take turns, so that noise hits them alike."""
    seconds = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            began = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - began)
    return {name: min(times) for name, times in seconds.items()}


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run_parts(description, *parts):
    """Run the functions that the command line names, or all of them."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(by_name)}; the default is all")
    names = parser.parse_args().parts or list(by_name)
    if not set(names) <= set(by_name):
        parser.error(f"the parts are {', '.join(by_name)}")
    for name in names:
        print(f"{name}: {by_name[name].__doc__}\n", flush=True)
        by_name[name]()
