import json

import numpy as np
import pytest
import SimpleITK as sitk

import infantbrain
from infantbrain.io.images.reading import read_volume
from Testing.support import DATA, brain_ml, child, needs_data, scan, with_values, write


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, reports = tmp_path_factory.mktemp("growth"), []
    (folder / "names.tsv").write_text("index\tname\n1\t<script>grey\n2\t=white\n3\tCSF\n")
    result = infantbrain.growth(
        write(scan(6, 2.0).t1w, folder / "<b>early.nii.gz"),
        scan(24, 2.0).t1w,
        ages=("6mo", "2y"),
        labels=scan(6, 2.0).labels,
        label_scheme=folder / "names.tsv",
        progress=infantbrain.Progress(lambda done, _: reports.append(done)),
    )
    return result, result.save(folder / "out"), reports


def test_each_labels_growth_is_the_true_one(run):
    labels = read_volume(scan(6, 2.0).labels)
    true = child().true_transform(6, 24).jacobian_determinant(labels.grid)
    assert run[0].growth_factor["brain"] == pytest.approx(true[labels.values > 0].mean(), rel=0.01)
    for label in (1, 2, 3):
        assert run[0].growth_factor[str(label)] == pytest.approx(
            true[labels.values == label].mean(), rel=0.03
        )


def test_the_record_names_files_that_plain_itk_reads(run):
    _, path, _ = run
    record = json.loads(path.read_text())
    assert {"format", "version", "parameters", "inputs", "measures", "warnings", "seconds"} < set(record)
    files = {role: str(path.parent / name) for role, name in record["outputs"].items()}
    again = sitk.Resample(
        scan(24, 2.0).t1w,
        scan(6, 2.0).t1w,
        sitk.ReadTransform(files["transform"]),
        outputPixelType=sitk.sitkFloat32,
    )
    np.testing.assert_allclose(read_volume(files["warped"]).values, read_volume(again).values, atol=0.05)
    jacobian, yearly = (read_volume(files[role]).values for role in ("jacobian", "jacobian_per_year"))
    np.testing.assert_allclose(yearly**1.5, jacobian, rtol=1e-4)


def test_the_report_stands_alone_and_keeps_text_as_text(run):
    page = (run[1].parent / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") >= 4
    assert "&lt;script&gt;grey" in page
    assert "<script>" not in page
    assert "<b>" not in page


def test_progress_rises_to_the_end(run):
    assert run[2] == sorted(run[2])
    assert run[2][-1] == pytest.approx(1)


def test_a_run_can_be_cancelled():
    progress = infantbrain.Progress(lambda done, _: done > 0.2 and progress.cancel())
    with pytest.raises(infantbrain.Cancelled):
        infantbrain.growth(scan(6).t1w, scan(24).t1w, ages=(6, 24), progress=progress)


def test_swapped_scans_and_a_failed_alignment_are_warned_of(run, once):
    assert ["the images alone were compared" in text for text in run[0].warnings] == [True]
    swapped = infantbrain.growth(scan(24).t1w, scan(6).t1w, ages=(6, 24), method="affine")
    assert "shrank" in swapped.warnings[-2]
    assert "only the whole brain's growth" in swapped.warnings[-1]
    inside = sitk.GetArrayFromImage(scan(24).labels) > 0
    noise = with_values(scan(24).t1w, inside * once.uniform(1, 900, inside.shape))
    assert any("looks poor" in text for text in infantbrain.register(scan(6).t1w, noise).warnings)


def test_an_input_is_never_overwritten(tmp_path):
    path = write(scan(24).t1w, tmp_path / "warped.nii.gz")
    before = path.read_bytes()
    with pytest.raises(infantbrain.InputError, match="it is an input"):
        infantbrain.register(scan(6).t1w, path, method="affine").save(tmp_path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before]


@needs_data
@pytest.mark.parametrize("months", [(0, 12), (12, 24)])
def test_real_templates_grow_as_their_volumes_do(months):
    earlier, later = (next(DATA.glob(f"bcp_templates/*{month:02d}*T1w*")) for month in months)
    result = infantbrain.growth(earlier, later, ages=months, segmentation="em")
    assert result.growth_factor["brain"] == pytest.approx(brain_ml(later) / brain_ml(earlier), rel=0.03)
    assert result.warnings == []
