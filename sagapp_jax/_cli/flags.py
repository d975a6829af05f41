"""Each subcommand's flags and help."""

import argparse
import functools

from sagapp_jax._cli import liblinear_flags, table_flags, values
from sagapp_jax._model.options import Options
from sagapp_jax._rules import losses

_TEXT_HELP = (
    "a table or LIBSVM text, plain or compressed with gzip, bzip2 or xz; - is standard input"
)
_DATA_HELP = f"a converted file, or {_TEXT_HELP}"
_GROUP_HELP = "the group lasso's penalty, on sqrt(size) times the norm of each group"


def add_train(parser: argparse.ArgumentParser) -> None:
    parser.description = "Minimise F(w) = mean loss + l1*|w|_1 + (l2/2)*|w|^2, and save the model."
    parser.epilog = """examples:
  sagapp train claims.csv model --label claims --loss poisson --exposure years
  sagapp train train.svm model --l1 1e-4 --test test.svm
  sagapp train people.csv model --label bought --l1 cv
  sagapp train train.svm --l1 1e-4 --cv 5
  sagapp train -s 6 -c 0.5 -B 1 train.svm"""
    _add_files(parser, "the model file to write (default: DATA's name plus .model, in this folder)")
    problem = parser.add_argument_group("the problem")
    penalty = functools.partial(problem.add_argument, type=values.strength, metavar="L")
    penalty("--l1", help="the l1 penalty, or cv to choose it by cross-validation (default: 0)")
    penalty("--l2", help="the same for the l2 penalty")
    penalty("--group-l1", help=_GROUP_HELP)
    _add_problem(problem)
    table_flags.add_columns(parser)
    _add_fitting(
        parser,
        cv="score by N-fold cross-validation, and write no model; or the number of folds that "
        f"choose a penalty (default: {Options.cv})",
        plot="draw the objective and the gap against the epochs",
    )
    add = parser.add_argument_group("long runs").add_argument
    add("--start", metavar="MODEL", help="start from this model's weights, matched by name")
    add(
        "--checkpoint",
        metavar="PATH",
        help="save the run there as it goes; the same command then resumes from it",
    )
    liblinear_flags.add_flags(parser)


def add_path(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Fit a model for each l1 from strong to weak, and print a table of them. With\n"
        "--l2 cv or several --l2 the path is of l2, and with --groups or several\n"
        "--group-l1, and at most one --l1, of group-l1."
    )
    parser.epilog = """examples:
  sagapp path train.svm
  sagapp path train.svm best.model --cv 5 --plot path.png
  sagapp path people.csv best.model --label bought --l2 cv --metric auc
  sagapp path people.csv best.model --label bought --groups fields --cv 5 --one-se"""
    _add_files(parser, "where to write the model that scores best; needs --cv or --test")
    problem = parser.add_argument_group("the problem")
    add = problem.add_argument
    add("--l1", type=values.amounts, metavar="L,L,...", help="the l1 penalties, to list them")
    add("--l2", type=values.amounts, metavar="L,L,...", help="the l2 penalty, several, or cv")
    add("--group-l1", type=values.amounts, metavar="L,L,...", help=_GROUP_HELP)
    add(
        "--count",
        type=values.penalties,
        metavar="N",
        help="or else how many (default: 20, and with --cv more while the last is the best)",
    )
    add(
        "--min-ratio",
        type=values.ratio,
        metavar="R",
        help="the last penalty over the first (default: 1e-3, and for l2 1e-6)",
    )
    _add_problem(problem)
    table_flags.add_columns(parser)
    _add_fitting(
        parser,
        cv="score each penalty by N-fold cross-validation",
        plot="draw the held-out score and the weights against the penalty",
    )
    parser.set_defaults(solver=None, bias=-1.0, free_bias=False, checkpoint=None, start=None)


def add_predict(parser: argparse.ArgumentParser) -> None:
    parser.description = "Write one prediction a line, and score them against any labels in DATA."
    parser.epilog = """examples:
  sagapp predict new.parquet model predictions.csv
  sagapp predict test.svm model predictions.txt --scores
  sagapp predict --probabilities - model - < test.svm"""
    add = parser.add_argument
    add("data", type=values.source, metavar="DATA", help=_DATA_HELP)
    add("model", type=values.source, metavar="MODEL", help="a model of sagapp or of LIBLINEAR")
    add(
        "output",
        type=values.target,
        metavar="OUTPUT",
        help="the file to write; - is standard output",
    )
    add(
        "--probabilities",
        action="store_true",
        help="list the classes in a first line, and follow each label by their probabilities",
    )
    add("-b", dest="probabilities", type=int, choices=(0, 1), help="1 is --probabilities")
    add("--margins", action="store_true", help="write the margins, which can be another's --offset")
    for role in ("offset", "exposure"):
        meaning = (
            f"for LIBSVM rows, a file of {role}s; for a table, another column than in training"
        )
        add(f"--{role}", metavar="NAME", help=meaning)
    table_flags.add_spelling(parser)
    add("--scores", action="store_true", help="print the log loss and the AUC after the accuracy")
    add("--json", action="store_true", help="print all the scores as one JSON object")
    add("-q", "--quiet", action="store_true", help="show no progress and no scores")


def add_show(parser: argparse.ArgumentParser) -> None:
    parser.description = "List a model's weights by name, from the largest in effect."
    parser.epilog = """examples:
  sagapp show model --top 50
  sagapp show model --csv > weights.csv"""
    add = parser.add_argument
    add("model", type=values.source, metavar="MODEL", help="a model of sagapp or of LIBLINEAR")
    add(
        "--top",
        type=values.count,
        metavar="N",
        help="how many of each class (default: 20, and with --json or --csv all that are not zero)",
    )
    add_one = parser.add_mutually_exclusive_group().add_argument
    add_one("--json", action="store_true", help="print one JSON object")
    add_one("--csv", action="store_true", help="print CSV")
    add("--plot", metavar="FILE", help="draw them as bars, as .png, .svg or .pdf; needs matplotlib")


def add_convert(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Join tables or text into one converted file, in little memory. The other commands\n"
        "take it as DATA: it needs no parsing, and may be larger than memory."
    )
    parser.epilog = """examples:
  sagapp convert day_*.svm.gz clicks.npz
  sagapp convert day_*.tsv clicks.npz --label 1 --hash-bits 22
  sagapp train clicks.npz model --l1 1e-7 --memory 2G"""
    add = parser.add_argument
    add("files", nargs="+", metavar="SOURCE... TARGET", help=f"each SOURCE is {_TEXT_HELP}")
    _add_zero_based(parser)
    add("--like", metavar="FILE", help="encode tables as for this model or converted file")
    table_flags.add_columns(parser)
    count = functools.partial(add, type=values.count, metavar="N")
    count("--features", help="the number of columns (default: as the greatest index needs)")
    count("--threads", help="use at most N threads (default: all cores)")
    add("-q", "--quiet", action="store_true", help="show no progress and no summary")


def _add_files(parser: argparse.ArgumentParser, model_help: str) -> None:
    parser.add_argument("data", type=values.source, metavar="DATA", help=_DATA_HELP)
    parser.add_argument("model", type=values.target, nargs="?", metavar="MODEL", help=model_help)


def _named(labels: str) -> str:
    return ", ".join(name for name, own in losses.LOSSES.items() if own == labels)


def _add_problem(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--loss",
        choices=tuple(losses.LOSSES),
        metavar="NAME",
        help=f"for classes: {_named(losses.TWO_CLASSES)}, which set each of several against the "
        f"rest, or {_named(losses.CLASSES)}; for regression: {_named(losses.NUMBERS)} (default: "
        "logistic)",
    )
    for name, option in losses.OPTIONS.items():
        meaning = f"{option.meaning} (default: {option.default})"
        kind = values.option(option.wanted, option.allows)
        add("--" + name.replace("_", "-"), type=kind, metavar="X", help=meaning)
    add("--intercept", action="store_true", help="fit an intercept, which is not penalised")
    add("--no-intercept", action="store_true", help="fit none, as is the default but for a table")
    add(
        "--standardize",
        action=argparse.BooleanOptionalAction,
        help="penalise every column on the scale of its spread, or none (default: a table's "
        "numeric columns)",
    )
    add(
        "--groups",
        metavar="GROUPS",
        help="'fields' for a table, which is its default; or a list such as 1-5,6-8+12 or "
        "lat+lon; or a file with a label for each column",
    )
    add(
        "--bounds",
        type=values.bounds,
        action="append",
        default=[],
        metavar="[COLUMNS=]LOW:HIGH",
        help="keep all weights within these, or the weights of some fields or indices, as in "
        "age,price=:0; a later one overrides",
    )
    add("--positive", action="store_true", help="allow no weight below zero")
    add(
        "--class-weight",
        type=values.class_weights,
        metavar="WEIGHTS",
        help="'balanced', or LABEL:WEIGHT pairs such as 1:5,-1:2",
    )
    _add_zero_based(group)


def _add_zero_based(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--zero-based",
        choices=("auto", "yes", "no"),
        default="auto",
        help="whether indices start at 0 (default: auto, which is yes if the index 0 is used)",
    )


def _add_fitting(parser: argparse.ArgumentParser, *, cv: str, plot: str) -> None:
    add = parser.add_argument_group("held-out scores").add_argument
    add("--test", type=values.source, metavar="FILE", help="score on this data file")
    for role in ("offset", "exposure"):
        add(f"--test-{role}", metavar="FILE", help=f"its {role}s, if it has LIBSVM rows")
    add("--cv", type=values.folds, metavar="N", help=cv)
    add("-v", type=values.folds, metavar="N", help="LIBLINEAR's name for --cv")
    add(
        "--metric",
        metavar="NAME",
        help="the score to choose by, such as auc, accuracy or mean_absolute_error (default: the "
        "one that suits the loss)",
    )
    add(
        "--one-se",
        action="store_true",
        help="choose the strongest penalty within one standard error of the folds' best",
    )

    add = parser.add_argument_group("the solver").add_argument
    add(
        "--tol",
        type=values.amount,
        metavar="T",
        help="stop at a duality gap of T*F, or less if F has fallen little (default: 1e-4)",
    )
    count = functools.partial(add, type=values.count, metavar="N")
    count("--max-epochs", help="stop after about N passes over the data")
    count("--threads", "-m", help="use at most N threads (default: all cores)")
    add(
        "--memory",
        type=values.size,
        metavar="SIZE",
        help="hold at most this much of the data, such as 2G, and stream it if it is larger; "
        "text is first converted to a temporary file",
    )
    add("--seed", type=values.seed, metavar="S", help="for samples and folds (default: 0)")
    add(
        "--backend",
        choices=("auto", "native", "jax"),
        help="C++ kernels or plain JAX (default: auto, which prefers the kernels)",
    )

    add = parser.add_argument_group("the output").add_argument
    add(
        "--model-format",
        choices=("sagapp", "liblinear"),
        help="whose model file to write (default: sagapp, unless the objective is LIBLINEAR's)",
    )
    add("--plot", metavar="FILE", help=f"{plot}, as .png, .svg or .pdf; needs matplotlib")
    add("--json", action="store_true", help="print one JSON object in place of the summary")
    add("-q", "--quiet", action="store_true", help="show no progress and no summary")
