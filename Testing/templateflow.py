"""A server on the loopback interface that offers test images under TemplateFlow's names."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from Testing.support import scan, with_values, write

MNI = "tpl-MNIInfant/cohort-{0}/tpl-MNIInfant_cohort-{0}_res-1_{1}.nii.gz"
UNC = "tpl-UNCInfant/cohort-{0}/tpl-UNCInfant_cohort-{0}_{1}.nii.gz"
MNI_AGES = (1, 3.5, 6.5, 9.5, 12.5, 15.5, 19, 24)
UNC_AGES = (0.5, 12, 24)


def with_skull(made):
    """T1w and T2w with a dark skull, a bright scalp and noisy air. The grid is enlarged to hold them."""
    labels, t1w, t2w = (
        sitk.ConstantPad(each, [3] * 3, [3] * 3) for each in (made.labels, made.t1w, made.t2w)
    )
    outside = ndimage.distance_transform_edt(sitk.GetArrayFromImage(labels) == 0, labels.GetSpacing()[::-1])
    around = np.select([outside == 0, outside <= 4.5, outside <= 9], [0, 40, 800], 5)
    around += np.random.default_rng(0).integers(0, 20, around.shape) * (outside > 0)
    heads = (
        with_values(each, (sitk.GetArrayFromImage(each) + around).astype(np.int16)) for each in (t1w, t2w)
    )
    return *heads, labels


def write_mni(folder, spacing):
    for cohort, age in enumerate(MNI_AGES, 1):
        t1w, t2w, labels = with_skull(scan(age, spacing))
        for ending, image in {"T1w": t1w, "T2w": t2w, "desc-brain_mask": labels > 0}.items():
            write(image, folder / MNI.format(cohort, ending))


def unmapped(labels):
    """The lower back of the brain, which stands for the cerebellum."""
    z, y, _ = np.indices(labels.shape)
    return (z < 0.42 * labels.shape[0]) & (y > 0.55 * labels.shape[1]) & (labels > 0)


def write_unc(folder, spacing):
    """The maps run to 255 and leave a part out, and the neonate's image is a T2w whatever its name."""
    for cohort, age in enumerate(UNC_AGES, 1):
        made = scan(age, spacing)
        write(made.t2w if cohort == 1 else made.t1w, folder / UNC.format(cohort, "desc-brain_T1w"))
        labels = sitk.GetArrayFromImage(made.labels)
        for code, name in enumerate(("GM", "WM", "CSF"), 1):
            shares = ndimage.gaussian_filter(255.0 * ((labels == code) & ~unmapped(labels)), 0.4)
            path = folder / UNC.format(cohort, f"label-{name}_probseg")
            write(with_values(made.labels, shares.astype(np.uint8)), path)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.lstrip("/")
        self.server.asked.append(name)
        faults = self.server.faults.get(name)
        fault, path = faults.pop(0) if faults else None, self.server.folder / name
        if isinstance(fault, int) or not path.is_file():
            self.send_error(fault or 404)
            return
        if fault == "hung up":
            return
        body = path.read_bytes()
        half = len(body) // 2
        if fault == "page":
            body = b"<html>Log in to use this network</html>"
        elif fault == "garbled":
            body = body[:half] + bytes([body[half] ^ 1]) + body[half + 1 :]
        self.send_response(200)
        if fault != "cut, with no length":
            self.send_header("Content-Length", str(10**12 if fault == "huge" else len(body)))
        self.end_headers()
        self.wfile.write(body[:half] if fault in ("cut", "cut, with no length") else body)

    def log_message(self, *arguments):
        """Silent."""


@contextmanager
def serving(folder):
    """`asked` lists the requests. `faults` holds, by file, what goes wrong with each of the next ones."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.folder, server.asked, server.faults = folder, [], {}
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def point_at(patch, url, folder):
    """Subprocesses inherit it."""
    patch.setenv("INFANTBRAIN_TEMPLATEFLOW_URL", url)
    patch.setenv("INFANTBRAIN_CACHE", str(folder / "cache"))
    patch.setenv("TEMPLATEFLOW_HOME", str(folder / "templateflow"))
    patch.setenv("no_proxy", "127.0.0.1")
