"""What pip may choose on each system, and whom we credit."""

import tomllib

import pytest
from packaging.requirements import Requirement

from Testing.support import ROOT

LINUX, INTEL_MAC, ARM_MAC = ("linux", "x86_64"), ("darwin", "x86_64"), ("darwin", "arm64")


@pytest.mark.parametrize(
    ("system", "name", "version", "allowed"),
    [
        (INTEL_MAC, "numba", "0.62.1", True),
        (INTEL_MAC, "numba", "0.63.0", False),  # it has no wheel there
        (ARM_MAC, "numba", "0.68.1", True),
        (LINUX, "numba", "0.68.1", True),
        (LINUX, "numba", "0.69.0", False),  # our cache uses its internals
        (LINUX, "pydicom", "3.0.0", False),  # it downloads files when it is imported
        (LINUX, "pydicom", "3.0.1", True),
    ],
)
def test_versions(system, name, version, allowed):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    markers = dict(zip(("sys_platform", "platform_machine"), system, strict=True))
    named = [each for each in map(Requirement, project["dependencies"]) if each.name == name]
    applying = [each for each in named if each.marker is None or each.marker.evaluate(markers)]
    assert applying
    assert all(version in each.specifier for each in applying) == allowed


def test_the_notice_names_both_of_brainparcs_holders():
    notice = (ROOT / "NOTICE").read_text(encoding="utf-8")
    assert "IDEA Lab, School of Biomedical Engineering, ShanghaiTech University" in notice
    assert "Copyright (c) 2024 BASIRA LAB" in notice  # the MIT licence asks that its own line be kept
