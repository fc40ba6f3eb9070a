import numpy as np
import pytest
from scipy import stats

from kargar_model.stepping.normals import fill_normals, philox


def draws(seed, paths, steps, first_path=0):
    result = np.empty((steps, paths))
    for pair in range(steps // 2):
        fill_normals(seed, first_path, pair, result[2 * pair], result[2 * pair + 1])
    return result


@pytest.fixture(scope="module")
def sample():
    return draws(7, 4000, 4000)


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ((0, 0, 0, 0), 0, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((0xFFFFFFFF,) * 4, 2**64 - 1, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    ],
)
def test_philox_gives_its_published_known_answers(counter, key, expected):
    assert philox(*map(np.uint64, counter), np.uint64(key)) == expected


def test_the_series_agree_with_the_librarys_box_muller():
    ours = draws(11, 500, 2)
    for path in range(500):
        a, b, c, d = philox(*map(np.uint64, (0, 0, path, 0, 11)))
        radius = np.sqrt(-2 * np.log((((a << 20) | (b >> 12)) + 0.5) / 2**52)) * (-1) ** (d & 1)
        angle = np.pi * (((c << 20) | (d >> 12)) / 2**52 - 0.5)
        assert ours[:, path] == pytest.approx([radius * np.cos(angle), radius * np.sin(angle)], abs=1e-13)


@pytest.mark.slow
def test_moments(sample):
    for power, mean, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert (sample**power).mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / sample.size))
    assert stats.kstest(sample[:100].ravel(), "norm").pvalue > 1e-3


@pytest.mark.parametrize("threshold", [2, 3, 4, 4.5])
def test_tails(sample, threshold):
    expected = sample.size * stats.norm.sf(threshold)
    for count in ((sample > threshold).sum(), (sample < -threshold).sum()):
        assert count == pytest.approx(expected, abs=4 * np.sqrt(expected))


@pytest.mark.slow
def test_independence_across_steps_paths_and_seeds(sample):
    pairs = [(sample[lag:], sample[:-lag]) for lag in (1, 2, 64)] + [
        (sample[:, lag:], sample[:, :-lag]) for lag in (1, 128)
    ]
    pairs += [(sample[:500], draws(8, 4000, 500)), (sample[2000:, :2000], sample[:2000, 2000:].T)]
    for first, second in pairs:
        assert abs((first * second).mean()) < 4.5 / np.sqrt(first.size)
        assert abs(((first**2 - 1) * (second**2 - 1)).mean()) < 9 / np.sqrt(first.size)
    for axis in range(2):
        assert sample.sum(axis).var() / 4000 == pytest.approx(1, abs=4 * np.sqrt(2 / 4000))
