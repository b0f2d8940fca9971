import os
from pathlib import Path

import pytest

from book._ext import chromium
from book._ext.build import build_site


@pytest.fixture(scope="session")
def site():
    """The folder of the built HTML: MRNAKIN_SITE if set, or else an up-to-date build."""
    if "MRNAKIN_SITE" in os.environ:
        return Path(os.environ["MRNAKIN_SITE"]).resolve()
    return build_site()


@pytest.fixture(scope="session")
def address(site):
    """The address at which the site is served during the tests."""
    with chromium.serve(site) as url:
        yield url


@pytest.fixture(scope="module")
def browser():
    """A playwright Browser. Without Chromium the test is skipped, unless a browser is required."""
    if chromium.find_chromium() is None:
        if os.environ.get("MRNAKIN_REQUIRE_BROWSER"):
            pytest.fail(chromium.MISSING)
        pytest.skip(f"browser tests skipped: {chromium.MISSING}")
    with chromium.launch() as instance:
        yield instance
