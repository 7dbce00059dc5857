"""Tables whose truth is known."""

import numpy as np
import pandas as pd

NOISE = 0.3
HOSTILE = {
    "a": "<script>document.title='ran'</script>",
    "b": "$x^`2$ &amp; _",
    "c": '<img src="/fetched">',
    "y": '=1+1 "</title>',
}
HOSTILE_LEVELS = {"x": '</text></svg><img src="/fetched">', "y": "漢字 $\\nope$", "z": "]]><!--"}


def truth(frame):
    return np.sin(2 * frame.a) + 2 * frame.b * (frame.c == "x")


def curved(rows=2000, seed=0):
    random = np.random.default_rng(seed)
    columns = random.normal(size=rows), random.random(rows), random.choice(list("xyz"), rows)
    frame = pd.DataFrame(dict(zip("abc", columns, strict=True)))
    return frame.assign(y=truth(frame) + NOISE * random.normal(size=rows))


def hostile():
    return curved(600).replace(HOSTILE_LEVELS).rename(columns=HOSTILE)


def error(found, wanted):
    return np.sqrt(np.mean(np.square(found - wanted)))
