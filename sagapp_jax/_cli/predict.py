"""`sagapp predict`, which needs no JAX."""

import argparse
import contextlib
import warnings
from collections.abc import Iterator

import numpy as np

from sagapp_jax._cli import scores
from sagapp_jax._cli.data import Converted, Data, Streamed
from sagapp_jax._cli.outputs import as_json, check_output, report
from sagapp_jax._cli.predictions import joined, log_probabilities, predictions, scored_in_parts
from sagapp_jax._cli.reading import Reader
from sagapp_jax._cli.row_files import with_row_files
from sagapp_jax._cli.safe import for_csv
from sagapp_jax._files import kinds
from sagapp_jax._files.model import Model, spell
from sagapp_jax._files.model_file import load_model
from sagapp_jax._files.replacing import write_as
from sagapp_jax._files.store import is_store

_SCORES_AT_ONCE = 2**16


def run(options: argparse.Namespace) -> None:
    """Writes the predictions, and reports how well they match the file's labels, if it has any."""
    others = {"the offsets": options.offset, "the exposures": options.exposure}
    check_output(
        kinds.PREDICTIONS, options.output, DATA=options.data, MODEL=options.model, **others
    )
    model = load_model(options.model)
    if model.interrupted:
        warnings.warn(f"{options.model} did not converge: Ctrl-C ended its training", stacklevel=1)
    if options.probabilities and not model.has_probabilities:
        raise ValueError(
            f"{options.model}: probabilities need a logistic or multinomial model, and this one "
            f"has the {model.loss} loss"
        )
    data, in_full, parts = _read(model, options), options.scores or options.json, []
    with write_as(kinds.PREDICTIONS, options.output) as file:
        for number, part in enumerate(scored_in_parts(model, data)):
            if options.probabilities and number == 0:
                file.write(_heading(model).encode())
            file.writelines(_as_text(model, part.margins, options))
            if in_full or not options.quiet:
                parts.append(part.labelled())
    if not any(len(part.y) for part in parts):
        if options.json:
            report(as_json({"rows": 0}), options.output)
        elif options.scores:
            warnings.warn(f"{data.name} has no labels, so there are no scores", stacklevel=1)
        return
    found = joined(parts)
    del parts
    scores.warn_of_unknown_labels(data.name, found.y, model.classes, model.class_names)
    measured = (scores.measure if in_full else scores.measure_briefly)(model, found)
    as_lines = scores.as_liblinear_lines if model.from_liblinear else scores.as_lines
    lines = scores.as_lines(measured) if options.scores else as_lines(measured)
    report(as_json(measured) if options.json else "\n".join(lines), options.output)


def _read(model: Model, options: argparse.Namespace) -> Data | Converted | Streamed:
    reader = Reader(options, contextlib.ExitStack())
    if model.encoding is None:
        for role in model.offsets:
            if getattr(options, role) is None:
                raise ValueError(f"{options.model} was trained with an {role}: give --{role} FILE")
        data = reader.read_held_out(options.data, model)
        return with_row_files(data, None, options.offset, options.exposure)
    encoding = model.encoding.with_columns(offset=options.offset, exposure=options.exposure)
    if is_store(options.data):
        if encoding != model.encoding:
            raise ValueError(f"{options.data} is converted, so its offsets cannot be changed")
        return reader.read_held_out(options.data, model)
    return reader.stream_table(options.data, encoding)


def _heading(model: Model) -> str:
    names = [for_csv(model.class_name(label)) for label in model.classes]
    return (
        ",".join(["prediction", *names]) if model.encoding else f"labels {' '.join(names)}"
    ) + "\n"


def _as_text(model: Model, margins: np.ndarray, options: argparse.Namespace) -> Iterator[bytes]:
    """CSV for a table's model, and otherwise LIBLINEAR's layout."""
    labels = {label: for_csv(model.class_name(label)) for label in model.classes}
    step = max(_SCORES_AT_ONCE // margins.shape[1], 1)
    for start in range(0, len(margins), step):
        part = margins[start : start + step]
        found = part if options.margins else predictions(model, part).reshape(len(part), -1)
        as_word = labels.__getitem__ if labels and not options.margins else spell
        columns = [map(as_word, column) for column in found.T.tolist()]
        if options.probabilities:
            columns += [
                map(repr, each) for each in np.exp(log_probabilities(model, part)).T.tolist()
            ]
        lines = map(("," if model.encoding else " ").join, zip(*columns, strict=True))
        yield ("\n".join(lines) + "\n").encode()
