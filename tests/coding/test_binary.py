import numpy as np
import pytest

from vfcompress.coding import binary


def through(coder, values):
    model = binary.contexts(binary.INTEGER_CONTEXTS)
    return [binary.code_signed(coder, model, 0, int(value)) for value in values]


@pytest.mark.parametrize("scale", [0.0, 0.3, 5.0, 1e6, 1e17])
def test_integers_come_back(rng, scale):
    for count in (0, 1, 2, 7, 3000):
        values = np.rint(rng.laplace(0, scale, count)).astype(np.int64)
        coder = binary.encoder(20 * count)
        through(coder, values)
        assert through(binary.decoder(binary.finish(coder)), [0] * count) == list(values)


def test_size_is_near_the_entropy(rng):
    bits = rng.random(40_000) < 0.1
    coder, model = binary.encoder(len(bits)), binary.contexts(1)
    for bit in bits:
        binary.code_bit(coder, model, 0, int(bit))
    p = bits.mean()
    entropy = -len(bits) * (p * np.log2(p) + (1 - p) * np.log2(1 - p)) / 8
    assert 0.99 * entropy < len(binary.finish(coder)) < 1.02 * entropy


def test_a_full_buffer_is_reported(rng):
    coder = binary.encoder(4)
    through(coder, rng.integers(0, 1000, 100))
    assert binary.finish(coder) is None
