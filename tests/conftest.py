import os
import subprocess
import sys

import hypothesis
import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(hypothesis.HealthCheck),
    # Shrinking a failure can take minutes of solves.
    phases=[hypothesis.Phase.explicit, hypothesis.Phase.generate],
)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--long",
        type=int,
        default=1,
        metavar="FACTOR",
        help="try this many times the systems in tests/crossings",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Fill the kernel cache once, so that the workers do not each compile everything."""
    config = session.config
    if config.getoption("numprocesses") and not hasattr(config, "workerinput"):
        subprocess.run([sys.executable, "-m", "cavitykit.precompile"], check=True)


@pytest.fixture(autouse=True)
def _judging_only_where_it_counts(request, monkeypatch):
    """Tests that ignore what approximations say of themselves need not wait for it."""
    filters = (mark.args[0] for mark in request.node.iter_markers("filterwarnings"))
    is_ignored = "ignore::cavitykit.ApproximationWarning" in filters
    is_ignored |= "crossings" in request.path.parts
    if is_ignored and not request.node.get_closest_marker("judged"):
        for name in ("SECONDS", "SHARE"):
            monkeypatch.setattr(f"cavitykit.accuracy.review.{name}", 0.0)
