import numpy as np

from tests.differential import matrices
from tests.differential.blocks import CHOSEN_SEEDS, block_of, kind_of
from tests.differential.fronts import FRONTS
from tests.differential.generator import generate


def test_a_seed_gives_one_problem():
    one, other, again = map(generate, (5000, 5001, 5000))
    np.testing.assert_equal(vars(one), vars(again))
    assert not np.array_equal(one.X, other.X)


def test_a_block_is_of_one_kind():
    pairs = {(block_of(seed), kind_of(seed)) for seed in range(1000)}
    assert len(pairs) == block_of(999) + 1


def test_the_first_seeds_have_everything():
    cases = [generate(seed) for seed in range(CHOSEN_SEEDS)]
    seen = {word for case in cases for word in (*case.traits, *case.kind[:3], case.container)}
    assert seen >= {
        *FRONTS,
        *matrices.COLUMNS,
        *matrices.ROWS,
        *("logistic", "squared", "squared_hinge", "huber", "multinomial", "own"),
        *("float32", "float64", "dense", "csr", "positive", "badly scaled", "poor start"),
        *("extreme weights", "mostly zero weights", "class weights", "rare classes", "noiseless"),
        *("offset targets", "scaled targets"),
        *("no penalty", "tiny l1", "l1 beyond l1_max", "tiny l2", "strong l2"),
    }
    assert np.min([case.X.shape for case in cases], axis=0).tolist() == [1, 1]
    assert (np.max([case.X.shape for case in cases], axis=0) > 200).all()
    assert any(case.kind.factors and not case.penalty_factor.all() for case in cases)
