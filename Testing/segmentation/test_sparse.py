import numpy as np
import pytest
from scipy import ndimage
from sklearn.linear_model import ElasticNet

from infantbrain.domain.tissues import GM, WM
from infantbrain.geometry.distance import signed_distance
from infantbrain.progress import Progress
from infantbrain.segmentation.fusion import fuse_structures, fuse_tissues
from infantbrain.segmentation.lasso import solve_lasso
from infantbrain.segmentation.level_sets import refine_by_level_sets
from infantbrain.segmentation.patches import Coding, patch_centres, sparse_code
from infantbrain.segmentation.tissues import Tissues
from Testing.support import dice, smooth_noise, visit

CODINGS = {
    "paper": Coding(patch=3, search=5, stride=1, sparsity=5.0, candidates=0),
    "default": Coding(patch=5, search=5, stride=2, sparsity=5.0, candidates=32),
}


@pytest.mark.parametrize(("sparsity", "ridge"), [(0.05, 0.0), (2.0, 0.0), (0.5, 0.3)])
def test_the_solver_agrees_with_scikit_learn(sparsity, ridge, random):
    atoms = random.uniform(0, 1, (80, 27)).astype(np.float32)
    target = (atoms[:4].mean(axis=0) + random.normal(0, 0.05, 27)).astype(np.float32)
    chosen, weights, ours = np.empty(40, np.int64), np.empty(40), np.zeros(80)
    count = solve_lasso(atoms, target, sparsity, ridge, chosen, weights)
    ours[chosen[:count]] = weights[:count]
    l1, l2 = sparsity / (2 * 27), ridge / 27
    model = ElasticNet(
        l1 + l2, l1_ratio=l1 / (l1 + l2), positive=True, fit_intercept=False, tol=1e-10, max_iter=10**6
    )
    np.testing.assert_allclose(ours, model.fit(atoms.T.astype(float), target.astype(float)).coef_, atol=2e-3)
    assert count >= 3


@pytest.mark.parametrize("coding", CODINGS.values(), ids=CODINGS)
def test_fusion_finds_a_shifted_atlas_among_unrelated_ones(coding, once):
    images = np.clip(0.5 + 0.2 * smooth_noise(once, (4, 2, 24, 24, 24)), 0, 1).astype(np.float32)
    labels = (1 + np.digitize(smooth_noise(once, (4, 24, 24, 24)), [-0.4, 0.4])).astype(np.uint8)
    image, truth = (np.roll(each[2], (1, -2, 1), (-3, -2, -1)) for each in (images, labels))
    code = sparse_code(
        image, images, patch_centres(np.ones(truth.shape, bool), coding), coding, progress=Progress()
    )
    inner = (slice(5, -5),) * 3
    votes = fuse_tissues(code, coding, labels)
    assert np.mean(votes.argmax(axis=0)[inner] == truth[inner]) > 0.98
    np.testing.assert_allclose(votes.sum(axis=0)[inner], 1, atol=1e-5)
    finer = fuse_structures(
        code,
        coding,
        labels + 3 * (np.arange(4) == 2)[:, None, None, None],
        np.array([0, 1, 2, 3, 1, 2, 3]),
        truth,
    )
    assert np.mean(finer[inner] == truth[inner] + 3) > 0.98


def test_level_sets_mend_a_noisy_prior(once):
    seen = visit(12, ("t1w", "t2w"))
    truth, mask = seen.tissues(progress=Progress()), seen.image.mask
    noisy = (truth.smoothed(2.0).shares + 0.05) * np.exp(0.8 * once.normal(size=truth.shares.shape))
    prior = Tissues((noisy / noisy.sum(axis=0) * mask).astype(np.float32), truth.grid)
    refined = refine_by_level_sets(seen.image.intensities, mask, prior, progress=Progress())
    before, after = (dice(each.labels, truth.labels, (GM, WM)) for each in (prior, refined))
    assert after > before + 0.08


def test_signed_distances_are_scipys_up_to_the_cap(random):
    inside = smooth_noise(random, (20, 22, 24), 3.0) > 0
    exact = np.where(
        inside, ndimage.distance_transform_edt(inside) - 0.5, 0.5 - ndimage.distance_transform_edt(~inside)
    )
    np.testing.assert_allclose(signed_distance(inside, 4), np.clip(exact, -4, 4), atol=1e-5)
