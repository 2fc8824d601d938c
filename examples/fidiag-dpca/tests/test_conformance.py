from fidiag.testing import check_generator


def test_conformance():
    check_generator("dpca")
