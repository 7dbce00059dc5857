"""Models of tables, and what they predict: `python -m tests.released.tables > samples/NAME.pickle`.

Each is fitted to the first text, with those options, and predicts the second.
"""

import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import pyhog

TABLES = {
    "commas": ("y;x\n1;1,5\n2;2,25\n4;1.200,5\n", {}, "x;z\n3,5;a\n1.000,25;b\n;c\n"),
    "told": ("y\tx\n1\t1.500\n2\t2.250\n4\t7,5\n", {"decimal": ","}, "x\tz\n3,5\ta\n1.000\tb\n"),
    "points": ("y,x\n1,1.5\n2,2.25\n4,7\n", {}, "x;z\n3,5;a\n1,25;b\n"),
    "money": ('y,x\n1,$5\n2,"$1,200"\n4,($3.50)\n', {}, 'x,z\n"$2,000.00",a\n7,b\n'),
    "shares": ("y,x\n1,5%\n2,12.5%\n4,40%\n", {}, "x,z\n20%,a\n0,b\n"),
    "dates": ("y,x\n1,13/01/2024\n2,02/03/2024\n4,05/06/2024\n", {}, "x,z\n01/02/2024,a\n"),
    "short years": ("y,x\n1,1/13/99\n2,3/2/04\n4,6/5/24\n", {}, "x,z\n1/2/68,a\n1/2/69,b\n"),
    "clock": ("y,x\n1,09:30\n2,13:15\n4,23:59\n", {}, "x,z\n06:00,a\n6:30 pm,b\n1:02:03,c\n"),
    "moments": ("y,x\n1,2024-01-05 10:00\n2,2024-02-01\n4,2024-02-03\n", {}, "x,z\n2024-03,a\n"),
    "truths": ("y,x\n1,true\n2,FALSE\n4,True\n", {}, "x,z\nTRUE,a\n0,b\n"),
    "levels": ("y,x\n1,a\n2,NA\n4,\n3,a\n7,b\n", {}, "x,z\nNA,a\n,b\nb,c\nnew,d\n"),
    "codes": ("y,x\n1,02139\n2,7\n4,7\n", {"categorical": "x"}, "x,z\n2139,a\n7.0,b\n"),
    "gaps": ("y,x,w\n1,1,1\n2,?,3\n4,5,2\n3,2,1\n", {"weights": "w"}, "x,z\nNA,a\n3,b\n"),
    "no header": ("1,2,a\n2,5,b\n4,6,a\n3,1,b\n", {}, "3,a\n4,b\n5,a\n"),
}


def predictions(model, text, folder):
    Path(folder, "new").write_text(text)
    with warnings.catch_warnings(action="ignore"):
        return model.predict(pyhog.read(Path(folder, "new"), like=model)).tolist()


def stored(text, options, new):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        Path(folder, "table").write_text(text)
        model = pyhog.fit(pyhog.read(Path(folder, "table"), **options), threads=1)
        model.save(Path(folder, "model"))
        saved = Path(folder, "model").read_bytes()
        return saved, pickle.dumps(model), new, predictions(model, new, folder)


if __name__ == "__main__":
    pickle.dump({name: stored(*table) for name, table in TABLES.items()}, sys.stdout.buffer)
