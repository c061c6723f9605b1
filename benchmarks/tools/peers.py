"""Run a peer on two threads with fixed settings, so that comparisons mean the same every time.

    peers.py ants|ants-cc|greedy|elastix|demons FIXED MOVING OUT.h5
    peers.py jlf TARGET OUT.nii.gz ATLAS_IMAGE ATLAS_LABELS [ATLAS_IMAGE ATLAS_LABELS ...]

A registration includes its affine stage and writes an ITK transform from fixed to moving points.
Prints the seconds spent in the peer itself. Needs antspyx, picsl-greedy and itk-elastix:
give them a virtual environment of their own.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager

os.environ.setdefault("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", "2")

import numpy as np
import SimpleITK as sitk


@contextmanager
def timed() -> Iterator[None]:
    start = time.perf_counter()
    yield
    print(f"seconds {time.perf_counter() - start:.1f}", flush=True)


def field(path: str) -> sitk.Transform:
    return sitk.DisplacementFieldTransform(sitk.ReadImage(path, sitk.sitkVectorFloat64))


def ants_syn(fixed: str, moving: str, work: str, **options: object) -> sitk.Transform:
    import ants

    with timed():
        images = ants.image_read(fixed), ants.image_read(moving)
        result = ants.registration(*images, "SyN", outprefix=f"{work}/", random_seed=1, **options)
    warp, affine = result["fwdtransforms"]
    return sitk.CompositeTransform([sitk.ReadTransform(affine), field(warp)])


def ants_cc(fixed: str, moving: str, work: str) -> sitk.Transform:
    return ants_syn(fixed, moving, work, syn_metric="CC", syn_sampling=2, reg_iterations=(100, 70, 20))


def greedy(fixed: str, moving: str, work: str) -> sitk.Transform:
    from picsl_greedy import Greedy3D

    pair = f"-threads 2 -V 0 -i {fixed} {moving}"
    with timed():
        Greedy3D().execute(f"{pair} -a -dof 12 -m NMI -ia-image-centers -n 100x50x0 -o {work}/a.mat")
        Greedy3D().execute(f"{pair} -m NCC 2x2x2 -it {work}/a.mat -n 100x50x20 -wp 0 -o {work}/w.nii")
    flip = np.diag([-1.0, -1.0, 1.0, 1.0])
    matrix = flip @ np.loadtxt(f"{work}/a.mat") @ flip
    affine = sitk.AffineTransform(matrix[:3, :3].ravel().tolist(), matrix[:3, 3].tolist())
    return sitk.CompositeTransform([affine, field(f"{work}/w.nii")])


def elastix(fixed: str, moving: str, work: str) -> sitk.Transform:
    import itk

    settings = itk.ParameterObject.New()
    settings.AddParameterMap(settings.GetDefaultParameterMap("affine"))
    settings.AddParameterMap(settings.GetDefaultParameterMap("bspline", 4, 5.0))
    settings.SetParameter(1, "MaximumNumberOfIterations", "1000")
    images = itk.imread(fixed, itk.F), itk.imread(moving, itk.F)
    with timed():
        _, result = itk.elastix_registration_method(*images, parameter_object=settings)
    itk.imwrite(itk.transformix_deformation_field(images[1], result, output_directory=work), f"{work}/w.nii")
    return field(f"{work}/w.nii")


def demons(fixed: str, moving: str, work: str) -> sitk.Transform:
    """SimpleITK's diffeomorphic demons after histogram matching, from ANTs' affine."""
    import ants

    with timed():
        start = ants.registration(ants.image_read(fixed), ants.image_read(moving), "Affine", random_seed=1)
        affine = sitk.ReadTransform(start["fwdtransforms"][0])
        target, source = (sitk.ReadImage(path, sitk.sitkFloat32) for path in (fixed, moving))
        source = sitk.HistogramMatching(sitk.Resample(source, target, affine), target)
        warp = None
        for shrink, iterations in (4, 100), (2, 50), (1, 20):
            a, b = (sitk.BinShrink(image, [shrink] * 3) for image in (target, source))
            method = sitk.DiffeomorphicDemonsRegistrationFilter()
            method.SetNumberOfIterations(iterations)
            method.SetStandardDeviations(1.0)
            warp = method.Execute(a, b) if warp is None else method.Execute(a, b, sitk.Resample(warp, a))
    return sitk.CompositeTransform([affine, sitk.DisplacementFieldTransform(warp)])


def joint_label_fusion(target: str, out: str, atlases: list[str]) -> None:
    import ants

    with timed():
        fixed = ants.image_read(target)
        images, labels = [], []
        for image, label in zip(atlases[::2], atlases[1::2], strict=True):
            result = ants.registration(fixed, ants.image_read(image), "SyN", random_seed=1)
            images.append(result["warpedmovout"])
            labels.append(
                ants.apply_transforms(
                    fixed, ants.image_read(label), result["fwdtransforms"], "nearestNeighbor"
                )
            )
        fused = ants.joint_label_fusion(fixed, fixed > 0, images, label_list=labels, rad=2, r_search=2)
    ants.image_write(fused["segmentation"], out)


REGISTRATIONS = {"ants": ants_syn, "ants-cc": ants_cc, "greedy": greedy, "elastix": elastix, "demons": demons}

if __name__ == "__main__":
    match sys.argv[1:]:
        case ["jlf", target, out, *atlases] if atlases:
            joint_label_fusion(target, out, atlases)
        case [peer, fixed, moving, out] if peer in REGISTRATIONS:
            with tempfile.TemporaryDirectory() as work:
                sitk.WriteTransform(REGISTRATIONS[peer](fixed, moving, work), out)
        case _:
            sys.exit(__doc__)
