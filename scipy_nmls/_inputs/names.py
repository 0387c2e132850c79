"""What an unknown option or keyword may have meant."""

from collections.abc import Collection

# What other libraries call ours, where the spelling is no guide.
SYNONYMS = {
    "seed": "rng",
    "random_state": "rng",
    "n_jobs": "workers",
    "processes": "workers",
    "pool": "workers",
    "verbose": "disp",
    "timeout": "maxtime",
    "budget": "maxfev",
    "xtol": "xrtol",
    "guess": "p0",
}


def nearest(name: object, known: Collection[str]) -> str | None:
    from difflib import get_close_matches

    meant = {word: word for word in known}
    meant |= {word: ours for word, ours in SYNONYMS.items() if ours in known}
    matches = get_close_matches(str(name).lower(), meant, 1)
    return meant[matches[0]] if matches else None


def suggest(names: Collection[object], known: Collection[str]) -> str:
    """A question to append to a sentence without its full stop, or nothing."""
    found = [match for name in names if (match := nearest(name, known))]
    return f". Did you mean {', '.join(found)}?" if found else ""


def unexpected(
    function: str, name: str, parameters: Collection[str], options: Collection[str]
) -> TypeError:
    message = f"{function}() got an unexpected keyword argument {name!r}."
    match = nearest(name, [*parameters, *options])
    if match in parameters:
        return TypeError(f"{message} Did you mean {match}?")
    example = f", as in options={{{match!r}: ...}}" if match else ""
    return TypeError(f"{message} The method's own options go in the dict `options`{example}.")
