from pathlib import Path

import pytest

from sagapp_jax._cli.arguments import parse


@pytest.mark.parametrize("words", ["train", "train -s 0", "train --loss multinomial", "path"])
def test_an_identifier_as_the_label_is_refused(sagapp, words):
    Path("data").write_text("".join(f"{k} 1:1\n" for k in range(20_000)))
    result = sagapp(*words.split(), "data")
    assert (result.code, result.err.count("\n")) == (1, 1)
    assert "data has 20,000 classes in 20,000 rows" in result.err


def test_the_count_of_a_path_has_a_limit(sagapp):
    assert parse(["path", "data", "--count", "100000"]).count == 100_000
    result = sagapp("path", "data", "--count", 100_000_000)
    assert result.code == 2 and "from 1 to 100000," in result.err
