import sys

import numpy as np
import pytest

from sagapp_jax._files.growing import GrowingArray


@pytest.mark.parametrize("platform", [sys.platform, "one that cannot remap"])
@pytest.mark.parametrize("size", [0, 1, 100_000])
def test_pieces_come_back_in_order(monkeypatch, platform, size):
    array = GrowingArray(np.int32)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        for piece in np.array_split(np.arange(size, dtype=np.int32), 37):
            array.extend(piece)
        result = array.finish()
    np.testing.assert_array_equal(result, np.arange(size, dtype=np.int32), strict=True)
