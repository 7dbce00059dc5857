"""`pyhog auto`"""

import argparse

from pyhog._auto.job import Job
from pyhog._auto.table import Columns
from pyhog._cli import outputs, reading
from pyhog._cli.show import as_json


def run(arguments: argparse.Namespace) -> None:
    if arguments.target is None:
        raise ValueError("auto needs --target, the name of the column to predict")
    if arguments.offset is not None:
        raise ValueError("auto takes no --offset; leave the exposure among the columns")
    outputs.check(arguments)
    columns = Columns(
        target=arguments.target,
        categorical=arguments.categorical,
        text=arguments.text,
        groups=arguments.groups,
        time=arguments.time or arguments.in_order,
    )
    parameters = arguments.power, arguments.delta, arguments.quantile
    job = Job.of(columns, arguments.loss, parameters, arguments.threads, arguments.seed, None)
    data, notes = columns.from_file(reading.request(arguments))
    reading.say_what_was_read(data.X.rows, data, notes, labelled=True)
    model = job.run(data, are_classes=columns.are_classes(None))
    outputs.write(arguments, model, data, notes)
    print(as_json(model) if arguments.json else model.summary())
