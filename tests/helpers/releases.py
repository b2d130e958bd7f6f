"""What `scripts/record_release.py` kept of each release."""

import tarfile

from helpers.harness import ROOT

RELEASES = sorted(path.parent for path in ROOT.glob("tests/releases/*/stored.tar.xz"))


def unpack_samples(release, parent):
    with tarfile.open(release / "stored.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Debian 12's Python has none
        archive.extractall(parent / "stored")
    return parent / "stored"
